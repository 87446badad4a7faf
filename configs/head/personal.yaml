# The personal head. HeadSettings declares its keys, and docs/personal-model.md explains them.
