# For conda, run from the checkout: conda env create -f environment.yml
# It installs mapkit and Dask at the versions of the lock, requirements.txt. Conda hands pip both
# lines at once, and pip refuses a folder beside hashes, so constraints.txt has the versions alone.
name: mapkit
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14 # the versions on which the lock is tested
  - pip
  - pip:
      - --constraint constraints.txt
      - .[dask]
