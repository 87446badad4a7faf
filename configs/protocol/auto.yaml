# within_subject, with transfer if there are three people or more; cross_subject if people have one act each.
name: auto
