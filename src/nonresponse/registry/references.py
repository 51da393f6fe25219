"""The works that a methods paragraph may cite."""

from nonresponse.registry.specs import Reference

_JASA = "Journal of the American Statistical Association"

BANG_ROBINS = Reference(
    "Bang and Robins, 2005",
    "Bang H, Robins JM (2005). Doubly robust estimation in missing data and causal inference "
    "models. Biometrics 61, 962-973.",
)
BARTLETT = Reference(
    "Bartlett et al., 2015",
    "Bartlett JW, Seaman SR, White IR, Carpenter JR (2015). Multiple imputation of covariates by "
    "fully conditional specification: accommodating the substantive model. Statistical Methods in "
    "Medical Research 24, 462-487.",
)
CHEN = Reference(
    "Chen, Xie and Qian, 2011",
    "Chen HY, Xie H, Qian Y (2011). Multiple imputation for missing values through conditional "
    "semiparametric odds ratio models. Biometrics 67, 799-809.",
)
RUBIN = Reference(
    "Rubin, 1987",
    "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley, New York.",
)
CARPENTER = Reference(
    "Carpenter, Roger and Kenward, 2013",
    "Carpenter JR, Roger JH, Kenward MG (2013). Analysis of longitudinal trials with protocol "
    "deviation: a framework for relevant, accessible assumptions, and inference via multiple "
    "imputation. Journal of Biopharmaceutical Statistics 23, 1352-1371.",
)
KENWARD_ROGER = Reference(
    "Kenward and Roger, 1997",
    "Kenward MG, Roger JH (1997). Small sample inference for fixed effects from restricted "
    "maximum likelihood. Biometrics 53, 983-997.",
)
WOLBERS = Reference(
    "Wolbers et al., 2022",
    "Wolbers M, Noci A, Delmar P, Gower-Page C, Yiu S, Bartlett JW (2022). Standard and "
    "reference-based conditional mean imputation. Pharmaceutical Statistics 21, 1246-1257.",
)
CHE = Reference(
    "Che, Han and Lawless, 2020",
    "Che M, Han P, Lawless JF (2020). Improving estimation efficiency for regression with MNAR "
    "covariates. Biometrics 76, 270-280.",
)
LITTLE = Reference(
    "Little, 1988",
    "Little RJA (1988). A test of missing completely at random for multivariate data with "
    f"missing values. {_JASA} 83, 1198-1202.",
)
MALINSKY = Reference(
    "Malinsky, Shpitser and Tchetgen Tchetgen, 2022",
    "Malinsky D, Shpitser I, Tchetgen Tchetgen EJ (2022). Semiparametric inference for "
    f"nonmonotone missing-not-at-random data: the no self-censoring model. {_JASA} 117, "
    "1415-1423.",
)
ROBINS_GILL = Reference(
    "Robins and Gill, 1997",
    "Robins JM, Gill RD (1997). Non-response models for the analysis of non-monotone ignorable "
    "missing data. Statistics in Medicine 16, 39-56.",
)
ROBINS_ROTNITZKY_ZHAO = Reference(
    "Robins, Rotnitzky and Zhao, 1994",
    "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some "
    f"regressors are not always observed. {_JASA} 89, 846-866.",
)
SCHARFSTEIN = Reference(
    "Scharfstein, Rotnitzky and Robins, 1999",
    "Scharfstein DO, Rotnitzky A, Robins JM (1999). Adjusting for nonignorable drop-out using "
    f"semiparametric nonresponse models. {_JASA} 94, 1096-1120.",
)
SUN = Reference(
    "Sun and Tchetgen Tchetgen, 2018",
    "Sun B, Tchetgen Tchetgen EJ (2018). On inverse probability weighting for nonmonotone "
    f"missing at random data. {_JASA} 113, 369-379.",
)
TCHETGEN = Reference(
    "Tchetgen Tchetgen, Wang and Sun, 2018",
    "Tchetgen Tchetgen EJ, Wang L, Sun B (2018). Discrete choice models for nonmonotone "
    "nonignorable missing data: identification and inference. Statistica Sinica 28, 2069-2088.",
)
MICE = Reference(
    "van Buuren and Groothuis-Oudshoorn, 2011",
    "van Buuren S, Groothuis-Oudshoorn K (2011). mice: Multivariate imputation by chained "
    "equations in R. Journal of Statistical Software 45(3), 1-67.",
)
VANSTEELANDT = Reference(
    "Vansteelandt, Carpenter and Kenward, 2010",
    "Vansteelandt S, Carpenter J, Kenward MG (2010). Analysis of incomplete data using inverse "
    "probability weighting and doubly robust estimators. Methodology 6, 37-48.",
)
