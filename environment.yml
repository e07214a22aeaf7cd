# Python, R, the paper's learners and this package, ready built. From this folder, with conda, mamba or micromamba:
#
#     conda env create --file environment.yml
#
# DESCRIPTION lists the R packages; a test checks that this file has the same ones.
name: npsaci
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - r-base=4.5
  - rpy2>=3.6
  - r-dbarts>=0.9_31
  - r-lme4
  - r-randomforestsrc>=3.3.0
  - r-survival
  - pip
  - pip:
      - --editable .
