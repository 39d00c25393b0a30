"""Each prior's Stan job. A module has the prior's name, and `make_job(model)`."""
