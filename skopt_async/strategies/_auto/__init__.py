"""The default method for one objective.

`scheduler` shares the budget between steps, which follow the protocol in `step` and read one
`state`. The steps are `design`, `screening`, `swap`, `leader`, `coordinate` and `restarts`. The
leader and each restart run one of the local searches that `local` chooses between. Every tuned
number is in `settings`.
"""
