# For conda, run from the checkout: conda env create -f environment.yml
# It installs the same locked packages as `make book`. It has not been tried with conda.
name: mapkit
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r requirements.txt
      - .
