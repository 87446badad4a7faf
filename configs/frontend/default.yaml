# The defaults, which python train.py --help explains.
