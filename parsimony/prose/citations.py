"""The sources of the methods that the library itself implements. A plugin brings its own."""

from parsimony.contract import Citation

AIC = Citation(
    "Akaike 1974",
    "Akaike, H. (1974). A new look at the statistical model identification. IEEE Transactions "
    "on Automatic Control 19, 716-723.",
)
MERGING = Citation(
    "Baudry et al. 2010",
    "Baudry, J.-P., Raftery, A. E., Celeux, G., Lo, K. and Gottardo, R. (2010). Combining "
    "mixture components for clustering. Journal of Computational and Graphical Statistics 19, "
    "332-353.",
)
ICL = Citation(
    "Biernacki et al. 2000",
    "Biernacki, C., Celeux, G. and Govaert, G. (2000). Assessing a mixture model for "
    "clustering with the integrated completed likelihood. IEEE Transactions on Pattern "
    "Analysis and Machine Intelligence 22, 719-725.",
)
BOX_COX = Citation(
    "Box and Cox 1964",
    "Box, G. E. P. and Cox, D. R. (1964). An analysis of transformations. Journal of the "
    "Royal Statistical Society B 26, 211-252.",
)
STUDENT_T = Citation(
    "Peel and McLachlan 2000",
    "Peel, D. and McLachlan, G. J. (2000). Robust mixture modelling using the t distribution. "
    "Statistics and Computing 10, 339-348.",
)
GROUPS = Citation(
    "Rodríguez-Vítores and Matrán",
    "Rodríguez-Vítores, D. and Matrán, C. Improving model choice in classification: an "
    "approach based on clustering of covariance matrices.",
)
BIC = Citation(
    "Schwarz 1978",
    "Schwarz, G. (1978). Estimating the dimension of a model. Annals of Statistics 6, 461-464.",
)
SABIC = Citation(
    "Sclove 1987",
    "Sclove, S. L. (1987). Application of model-selection criteria to some problems in "
    "multivariate analysis. Psychometrika 52, 333-343.",
)
RIDGELINE = Citation(
    "Ray and Lindsay 2005",
    "Ray, S. and Lindsay, B. G. (2005). The topography of multivariate normal mixtures. Annals of "
    "Statistics 33, 2042-2065.",
)
STABILITY = Citation(
    "Hennig 2007",
    "Hennig, C. (2007). Cluster-wise assessment of cluster stability. Computational Statistics and "
    "Data Analysis 52, 258-271.",
)
SUBSPACE = Citation(
    "Tipping and Bishop 1999",
    "Tipping, M. E. and Bishop, C. M. (1999). Probabilistic principal component analysis. Journal "
    "of the Royal Statistical Society B 61, 611-622.",
)
THREE_STEP = Citation(
    "Vermunt 2010",
    "Vermunt, J. K. (2010). Latent class modeling with covariates: two improved three-step "
    "approaches. Political Analysis 18, 450-469.",
)
WEIGHTING = Citation(
    "Bolck et al. 2004",
    "Bolck, A., Croon, M. and Hagenaars, J. (2004). Estimating latent structure models with "
    "categorical variables: one-step versus three-step estimators. Political Analysis 12, 3-27.",
)
