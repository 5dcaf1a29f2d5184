"""The works that a report may cite, by the words with which it cites them."""

from __future__ import annotations

_WORKS = {
    "Alonzo and Pepe 2005": "Alonzo TA, Pepe MS (2005). Assessing accuracy of a continuous "
    "screening test in the presence of verification bias. Applied Statistics 54, 173-190.",
    "Bayer et al. 2023": "Bayer DM, Fay MP, Graubard BI (2023). Confidence intervals for "
    "prevalence estimates from complex surveys with imperfect assays. Statistics in Medicine 42, "
    "1822-1867.",
    "Begg and Greenes 1983": "Begg CB, Greenes RA (1983). Assessment of diagnostic tests when "
    "disease verification is subject to selection bias. Biometrics 39, 207-215.",
    "Chi and Zhou 2007": "Chi YY, Zhou XH (2007). ROC surfaces in the presence of verification "
    "bias. UW Biostatistics Working Paper 315.",
    "Collins et al. 2024": "Collins GS, Moons KGM, Dhiman P, et al. (2024). TRIPOD+AI statement: "
    "updated guidance for reporting clinical prediction models that use regression or machine "
    "learning methods. BMJ 385, e078378.",
    "Dayton and Macready 1988": "Dayton CM, Macready GB (1988). Concomitant-variable latent-class "
    "models. Journal of the American Statistical Association 83, 173-178.",
    "DeLong et al. 1988": "DeLong ER, DeLong DM, Clarke-Pearson DL (1988). Comparing the areas "
    "under two or more correlated receiver operating characteristic curves: a nonparametric "
    "approach. Biometrics 44, 837-845.",
    "Dendukuri and Joseph 2001": "Dendukuri N, Joseph L (2001). Bayesian approaches to modeling "
    "the conditional dependence between multiple diagnostic tests. Biometrics 57, 158-167.",
    "Efron and Tibshirani 1993": "Efron B, Tibshirani RJ (1993). An Introduction to the Bootstrap. "
    "Chapman and Hall.",
    "Fay and Feuer 1997": "Fay MP, Feuer EJ (1997). Confidence intervals for directly standardized "
    "rates: a method based on the gamma distribution. Statistics in Medicine 16, 791-801.",
    "Fay et al. 2015": "Fay MP, Proschan MA, Brittain E (2015). Combining one-sample confidence "
    "procedures for inference in the two-sample case. Biometrics 71, 146-156.",
    "Gart and Buck 1966": "Gart JJ, Buck AA (1966). Comparison of a screening test and a reference "
    "test in epidemiologic studies. II. A probabilistic model for the comparison of diagnostic "
    "tests. American Journal of Epidemiology 83, 593-602.",
    "Graubard and Korn 1999": "Graubard BI, Korn EL (1999). Predictive margins with survey data. "
    "Biometrics 55, 652-659.",
    "Hanley and McNeil 1982": "Hanley JA, McNeil BJ (1982). The meaning and use of the area under "
    "a receiver operating characteristic (ROC) curve. Radiology 143, 29-36.",
    "Hillis 2007": "Hillis SL (2007). A comparison of denominator degrees of freedom methods for "
    "multiple observer ROC analysis. Statistics in Medicine 26, 596-619.",
    "Hsieh et al. 2009": "Hsieh HN, Su HY, Zhou XH (2009). Interval estimation for the difference "
    "in paired areas under the ROC curves in the absence of a gold standard test. UW Biostatistics "
    "Working Paper 347.",
    "Hui and Walter 1980": "Hui SL, Walter SD (1980). Estimating the error rates of diagnostic "
    "tests. Biometrics 36, 167-171.",
    "Imbens and Manski 2004": "Imbens GW, Manski CF (2004). Confidence intervals for partially "
    "identified parameters. Econometrica 72, 1845-1857.",
    "Janes and Pepe 2009": "Janes H, Pepe MS (2009). Adjusting for covariate effects on "
    "classification accuracy using the covariate-adjusted receiver operating characteristic curve. "
    "Biometrika 96, 371-382.",
    "Kang et al. 2013": "Kang L, Xiong C, Tian L (2013). Estimating confidence intervals for the "
    "difference in diagnostic accuracy with three ordinal diagnostic categories without a gold "
    "standard. Computational Statistics & Data Analysis 68. doi:10.1016/j.csda.2013.07.007.",
    "Kish 1965": "Kish L (1965). Survey Sampling. Wiley.",
    "Korn and Graubard 1998": "Korn EL, Graubard BI (1998). Confidence intervals for proportions "
    "with small expected number of positive counts estimated from survey data. Survey Methodology "
    "24, 193-201.",
    "Metz et al. 1998": "Metz CE, Herman BA, Shen JH (1998). Maximum likelihood estimation of "
    "receiver operating characteristic (ROC) curves from continuously-distributed data. Statistics "
    "in Medicine 17, 1033-1053.",
    "Miller and Dunson 2019": "Miller JW, Dunson DB (2019). Robust Bayesian inference via "
    "coarsening. Journal of the American Statistical Association 114, 1113-1125.",
    "Nakas and Yiannoutsos 2004": "Nakas CT, Yiannoutsos CT (2004). Ordered multiple-class ROC "
    "analysis with continuous measurements. Statistics in Medicine 23, 3437-3449.",
    "Obuchowski 1997": "Obuchowski NA (1997). Nonparametric analysis of clustered ROC curve data. "
    "Biometrics 53, 567-578.",
    "Obuchowski and Rockette 1995": "Obuchowski NA, Rockette HE (1995). Hypothesis testing of "
    "diagnostic accuracy for multiple readers and multiple tests: an ANOVA approach with dependent "
    "observations. Communications in Statistics - Simulation and Computation 24, 285-308.",
    "Qu et al. 1996": "Qu Y, Tan M, Kutner MH (1996). Random effects models in latent class "
    "analysis for evaluating accuracy of diagnostic tests. Biometrics 52, 797-810.",
    "Rao and Wu 1988": "Rao JNK, Wu CFJ (1988). Resampling inference with complex survey data. "
    "Journal of the American Statistical Association 83, 231-241.",
    "Robins et al. 1994": "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression "
    "coefficients when some regressors are not always observed. Journal of the American "
    "Statistical Association 89, 846-866.",
    "Rogan and Gladen 1978": "Rogan WJ, Gladen B (1978). Estimating prevalence from the results of "
    "a screening test. American Journal of Epidemiology 107, 71-76.",
    "Rosin et al. 2023": "Rosin SP, Shook-Sa BE, Cole SR, Hudgens MG (2023). Estimating SARS-CoV-2 "
    "seroprevalence. Journal of the Royal Statistical Society A 186, 834-851.",
    "Rubin 1981": "Rubin DB (1981). The Bayesian bootstrap. Annals of Statistics 9, 130-134.",
    "Shao and Wu 1989": "Shao J, Wu CFJ (1989). A general theory for jackknife variance "
    "estimation. Annals of Statistics 17, 1176-1197.",
    "Tian et al. 2011": "Tian L, Xiong C, Lai CY, Vexler A (2011). Exact confidence interval "
    "estimation for the difference in diagnostic accuracy with three ordinal diagnostic groups. "
    "Journal of Statistical Planning and Inference 141, 549-558.",
    "To Duc et al. 2016": "To Duc K, Chiogna M, Adimari G (2016). Bias-corrected methods for "
    "estimating the receiver operating characteristic surface of continuous diagnostic tests. "
    "Electronic Journal of Statistics 10, 3063-3113.",
    "Vehtari et al. 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Buerkner PC (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of "
    "MCMC. Bayesian Analysis 16, 667-718.",
    "Vickers and Elkin 2006": "Vickers AJ, Elkin EB (2006). Decision curve analysis: a novel "
    "method for evaluating prediction models. Medical Decision Making 26, 565-574.",
    "Wilson 1927": "Wilson EB (1927). Probable inference, the law of succession, and statistical "
    "inference. Journal of the American Statistical Association 22, 209-212.",
    "Zhou et al. 2005": "Zhou XH, Castelluccio P, Zhou C (2005). Nonparametric estimation of ROC "
    "curves in the absence of a gold standard. Biometrics 61, 600-609.",
}


def cited(text: str) -> list[str]:
    """Return the full references of the works that the text cites, in alphabetical order."""
    return [_WORKS[key] for key in sorted(_WORKS) if key in text]
