.. list-table::
   :header-rows: 1
   :widths: 24 34 42

   * - Option
     - Is not offered with
     - Because
   * - ``method='simplicial'``
     - ``model='differential'``, ``model='nondifferential'``
     - It is the paper's algorithm for its own programme, so it needs ``model='relaxed'``.
   * - ``exposure_proxy``, assumptions, a learner, measurements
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
   * - ``outcome_prevalence``, ``odds_ratio``, ``e_value``
     - an outcome that is not an event
     - It needs cases and controls. Set event to the cases' level.
   * - ``proxy=None``
     - confounder, assumptions, ``min_mass``, ``exposure_proxy``, ``proxy_affects_outcome``, ``model='relaxed'``
     - That option is about a hidden confounder, and there is none. Leave it out.
   * - measurements
     - ``proxy_affects_outcome``, MaxDifferential
     - Each error is bounded on its own in every cell, and that option joins the proxy's cells. Leave it out.
   * - a misclassified outcome
     - ``follow_up``
     - A missed or a false event also changes how long a row is followed, and no accuracy describes that. Give the outcome at the horizon as a column, without ``follow_up``.
   * - a misclassified outcome
     - ``outcome_prevalence``
     - The rows were drawn by their recorded outcome, and not by the true one. Give each the inverse of its chance of being sampled as ``sample_weight``.
   * - a misclassified outcome
     - ``outcome_knots``
     - Only levels can be misclassified. Give a discrete outcome.
   * - a misclassified treatment
     - ``population='treated'``, TreatmentAssociation
     - That option rests on how many were truly treated, which is then not known. Leave it out.
   * - a further confounder
     - assumptions
     - An assumption is about a class of the only confounder. Leave the assumptions out.
   * - a set of bounds for each level of a misclassified column
     - ``model='nondifferential'``
     - A recorded group mixes the true ones, so it has no single matrix. Use ``model='differential'``.
   * - confounder, a measurement with validated rows
     - ``model='nondifferential'``, ``model='relaxed'``, ``proxy_affects_outcome``, MaxDifferential
     - The validated rows measure the accuracy in each cell of treatment and outcome. Leave that option out.
   * - confounder
     - ``exposure_proxy``
     - The validated rows leave a second proxy nothing to add. Leave it out, or name it among the covariates if validation depended on it.
   * - a set of bounds for each treatment, outcome or exposure proxy
     - ``model='nondifferential'``, ``model='relaxed'``
     - That model has one P(W | U) for all cells. Use the bounds' envelope.
   * - a set of bounds for each outcome
     - ``proxy_affects_outcome``, ``follow_up``, a continuous outcome
     - The bounds then hold in whole arms, or the cells are not the outcome's levels. Use the bounds' envelope.
   * - ``risk_ratio``, ``odds_ratio``, ``e_value``
     - a contrast that is not of one treated and one control level
     - A ratio compares two levels. Set ``contrast=(treated, control)``.
   * - ``risk_ratio``
     - a negative outcome
     - A ratio needs an outcome that is never negative. Use ``ace_interval_``.
   * - ``bias_analysis``
     - confounder, a measurement with validated rows
     - The validated rows measure the accuracy, and the confidence interval has their sampling error. To draw from priors instead, leave the validated column out.
   * - ``bias_analysis``
     - ``proxy_affects_outcome``
     - A known accuracy then still leaves a range of effects, so a draw has no single answer. Use ``sensitivity_curve``.
   * - ``bias_analysis``
     - assumptions, ``min_mass``
     - A draw's accuracies fix the confounder's whole distribution, and leave nothing to restrict. Leave that option out, and narrow the priors instead.
   * - witness, tightness, ``conservative_interval``, ``continuous_confounder_bounds``
     - a learner
     - It needs one table of counts, and a learner gives each row its own. Fit with ``learner=None``.
   * - witness, tightness, ``conservative_interval``, ``continuous_confounder_bounds``
     - confounder, a measurement with validated rows, ``follow_up``
     - It needs a table of the proxy in which every outcome is seen. Fit without that option.
   * - witness, tightness, ``conservative_interval``, ``continuous_confounder_bounds``
     - imputation
     - It needs one table of counts, and each imputation has its own. Fit one imputation alone.
   * - witness, tightness, ``continuous_confounder_bounds``
     - measurements, ``proxy=None``
     - It is about a single proxy, with an exact treatment and outcome. Fit with those.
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
