import nonresponse as nr
from support.jags import disagreement, jags_draws


def test_the_posterior_is_that_of_jags():
    """Few rows, so that the posterior is far from normal and the constraint matters."""
    data = nr.simulate.nonmonotone(200, seed=0).data
    assume = nr.MAR(fit="bayes", min_rows=0)
    fit = nr.glm("Y ~ A + C1 + C2", data, "binomial", assume=assume, method="ipw")
    assert max(disagreement(fit.draws, jags_draws(data, 1000)[0])) < 4
