.. list-table::
   :header-rows: 1
   :widths: 24 34 42

   * - Option
     - Is not offered with
     - Because
   * - ``method='simplicial'``
     - ``model='differential'``, ``model='nondifferential'``
     - It is the paper's algorithm for its own programme, so it needs ``model='relaxed'``.
   * - ``exposure_proxy``, assumptions, a learner
     - ``model='relaxed'``
     - The relaxed programme has no constraints on single cells. Use ``model='differential'``, which is valid under the same assumptions, and tighter.
   * - ``exposure_proxy``
     - ``proxy_affects_outcome``, together with ``model='differential'``
     - If the proxy's errors differ by the exposure proxy, the exposure proxy reaches the outcome through them. Use ``model='nondifferential'``.
   * - event, censored
     - ``outcome_knots``
     - One makes the outcome discrete, and the other continuous. Give one.
   * - a learner
     - ``exposure_proxy``
     - A learned table would seldom fit the exposure proxy's equations. Stratify on a few discrete covariates instead, with ``learner=None``.
   * - a learner, ``n_bootstrap``
     - a table of probabilities
     - There is no sample to hold out or to resample. Give counts, or leave the option out.
   * - ``follow_up``
     - ``outcome_prevalence``
     - One prevalence does not give the risk at each time. Give each row the inverse of its chance of being sampled as ``sample_weight``.
   * - ``follow_up``
     - an outcome of more than two levels, an outcome that is not an event
     - The outcome must say how follow-up ended. For competing events, set event and censored to their levels.
   * - ``outcome_prevalence``, ``odds_ratio``
     - an outcome that is not an event
     - It needs cases and controls. Set event to the cases' level.
   * - confounder
     - ``model='nondifferential'``, ``model='relaxed'``, ``proxy_affects_outcome``, MaxDifferential
     - The validated rows measure the proxy's accuracy in each cell of treatment and outcome. Leave that option out.
   * - confounder
     - ``exposure_proxy``
     - The validated rows leave a second proxy nothing to add. Leave it out, or name it among the covariates if validation depended on it.
   * - a set of bounds for each treatment, outcome or exposure proxy
     - ``model='nondifferential'``, ``model='relaxed'``
     - That model has one P(W | U) for all cells. Use the bounds' envelope.
   * - a set of bounds for each outcome
     - ``proxy_affects_outcome``, ``follow_up``, a continuous outcome
     - The bounds then hold in whole arms, or the cells are not the outcome's levels. Use the bounds' envelope.
   * - ``risk_ratio``, ``odds_ratio``
     - a contrast that is not of one treated and one control level
     - A ratio compares two levels. Set ``contrast=(treated, control)``.
   * - ``risk_ratio``
     - a negative outcome
     - A ratio needs an outcome that is never negative. Use ``ace_interval_``.
   * - witness, tightness, ``conservative_interval``, ``continuous_confounder_bounds``
     - a learner
     - It needs one table of counts, and a learner gives each row its own. Fit with ``learner=None``.
   * - witness, tightness, ``conservative_interval``, ``continuous_confounder_bounds``
     - confounder, ``follow_up``
     - It needs a table of the proxy in which every outcome is seen. Fit without that option.
   * - witness, tightness, ``conservative_interval``, ``continuous_confounder_bounds``
     - imputation
     - It needs one table of counts, and each imputation has its own. Fit one imputation alone.
   * - witness
     - MaxDifferential
     - The search keeps each cell's classes, and not its error rates. Fit without it.
   * - tightness
     - a set of bounds for each treatment, outcome or exposure proxy
     - It asks whether one P(W | U) serves every cell. Fit with common bounds.
   * - ``conservative_interval``
     - ``sample_weight``, groups, ``survey_strata``, ``outcome_prevalence``, a continuous outcome, counts that are not whole numbers, a treated population of several levels
     - It rests on binomial counts of independent rows. Use ``n_bootstrap`` instead.
   * - ``continuous_confounder_bounds``
     - a continuous outcome, ``population='treated'``
     - Its proof is for the probability of one outcome level in the whole population. Fit without that.
   * - ``continuous_confounder_bounds``
     - assumptions, ``model='nondifferential'``, ``exposure_proxy``
     - What that assumes of the confounder need not hold for its bins. Fit without it.
