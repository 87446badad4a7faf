# A network of acts: it attends to the act's earlier flashes, and has the field over places.
name: act_transformer
_target_: p300dl.models.act_transformer.ActTransformer
width: 16
heads: 2
filters: 16
dropout: 0.25
