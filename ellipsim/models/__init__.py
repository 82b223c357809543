"""The nuclei: potentials, baths and thermal sampling."""
