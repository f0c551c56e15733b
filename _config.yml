# `make book` and `mapkit reproduce` build from this file. They run the notebooks first, with
# papermill, so Jupyter Book itself executes nothing.
title: "mapkit: Markovian arrival processes, reproduced"
author: the mapkit developers
copyright: "2026"
execute:
  execute_notebooks: "off"
bibtex_bibfiles: [book/refs.bib]
parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]
sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinx_proof
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
  config:
    html_static_path: [book/_static]
    html_css_files: [mapkit.css]
    html_js_files: [explorer.js, punctuation.js]
    html_copy_source: false
    html_theme_options:
      # Each chapter offers a notebook in plain Markdown instead.
      use_download_button: false
      navbar_persistent: []
      use_fullscreen_button: false
    html_context:
      default_mode: auto
    myst_heading_anchors: 3
    math_numfig: false
    bibtex_reference_style: author_year
    autodoc_member_order: bysource
    autodoc_typehints: none
    autodoc_preserve_defaults: true
    add_module_names: true
    default_role: code
    napoleon_use_ivar: true
    nb_merge_streams: true
    nb_code_prompt_show: "Show the {type}"
    nb_code_prompt_hide: "Hide the {type}"
