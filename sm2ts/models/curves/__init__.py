"""The one family of results that have curves.

`CurveResults`, in `base`, turns a user's keywords into a request, and has what the curves of causes
and of states share. Plain mixins, without any state, add the methods of each kind: `causes`,
`cause_plots`, `net`, `states` and `assessment`. A class of results then only says which hazards it
holds: a fit's, those with a bootstrap's replicates, or those of several imputations.
"""
