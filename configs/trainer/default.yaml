# p300dl train --help lists the keys. Any argument of Lightning's Trainer passes through: +trainer.precision=bf16-mixed
