# p300dl train --help lists the keys. For a loss of your own: +loss._target_=my_module.MyLoss +loss.NAME=VALUE
