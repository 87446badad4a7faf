# Train on everything. The figures are from validation.
name: pretrain
