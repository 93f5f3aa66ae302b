# Follows the device setting. The keys of a trainer go to Lightning's Trainer.
accelerator: auto
