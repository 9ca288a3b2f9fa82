"""The works that a methods paragraph may cite, each under the form in which it is cited."""

REFERENCES = {
    "Aalen and Johansen, 1978": "Aalen OO, Johansen S. An empirical transition matrix for "
    "non-homogeneous Markov chains based on censored observations. Scand J Stat 1978;5:141-150.",
    "Austin and Stuart, 2015": "Austin PC, Stuart EA. Moving towards best practice when using "
    "inverse probability of treatment weighting (IPTW) using the propensity score to estimate "
    "causal treatment effects in observational studies. Stat Med 2015;34:3661-3679.",
    "Barnard and Rubin, 1999": "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple "
    "imputation. Biometrika 1999;86:948-955.",
    "Chernozhukov et al., 2018": "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, "
    "Newey W, Robins J. Double/debiased machine learning for treatment and structural parameters. "
    "Econom J 2018;21:C1-C68.",
    "Fieller, 1954": "Fieller EC. Some problems in interval estimation. J R Stat Soc B "
    "1954;16:175-185.",
    "Fox et al., 2021": "Fox MP, MacLehose RF, Lash TL. Applying Quantitative Bias Analysis to "
    "Epidemiologic Data. 2nd ed. Springer; 2021.",
    "Imbens and Manski, 2004": "Imbens GW, Manski CF. Confidence intervals for partially "
    "identified parameters. Econometrica 2004;72:1845-1857.",
    "Kaplan and Meier, 1958": "Kaplan EL, Meier P. Nonparametric estimation from incomplete "
    "observations. J Am Stat Assoc 1958;53:457-481.",
    "Liu et al., 2020": "Liu L, Mukherjee R, Robins JM. On nearly assumption-free tests of nominal "
    "confidence interval coverage for causal parameters estimated by machine learning. Stat Sci "
    "2020;35:518-539.",
    "Manski, 1990": "Manski CF. Nonparametric bounds on treatment effects. Am Econ Rev "
    "1990;80:319-323.",
    "Rao and Wu, 1988": "Rao JNK, Wu CFJ. Resampling inference with complex survey data. J Am Stat "
    "Assoc 1988;83:231-241.",
    "Rubin, 1981": "Rubin DB. The Bayesian bootstrap. Ann Stat 1981;9:130-134.",
    "Rubin and van der Laan, 2007": "Rubin D, van der Laan MJ. A doubly robust censoring unbiased "
    "transformation. Int J Biostat 2007;3:Article 4.",
    "VanderWeele and Ding, 2017": "VanderWeele TJ, Ding P. Sensitivity analysis in observational "
    "research: introducing the E-value. Ann Intern Med 2017;167:268-274.",
    "Zhang, 2022": "Zhang Z. Partial identification with proxy of latent confoundings via "
    "sum-of-ratios fractional programming. arXiv:2210.09885; 2022.",
    "Zou and Donner, 2008": "Zou GY, Donner A. Construction of confidence limits about effect "
    "measures: a general approach. Stat Med 2008;27:1693-1702.",
}
