# `make docs` builds this into build/site.
site_name: d2denv
site_description: Link scheduling and cache placement in D2D networks, as Gymnasium environments
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [tools/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site asks nothing of other servers
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.integrate]
extra_css: [site.css]

markdown_extensions:
  - toc: {permalink: true, toc_depth: 2}
  - admonition
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/installed]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - upgrading.md
  - Train:
      - training.md
      - libraries.md
      - multiagent.md
      - agents.md
  - Compare:
      - evaluation.md
      - own-agents.md
      - benchmarks.md
      - answers.md
      - leaderboard.md
      - results.md
      - schedulers.md
      - fair-baselines.md
      - placement-rules.md
  - Bring data:
      - own-networks.md
      - data-sets.md
      - node-gains.md
      - traces.md
  - Look up an environment:
      - model.md
      - env-cache.md
      - env-pairs.md
      - env-continuous.md
      - env-pairs-fair.md
      - env-placement.md
      - env-underlay.md
      - environments.md
      - paper.md
      - performance.md
      - references.md
  - Extend:
      - development.md
  - Reference:
      - reference/core.md
      - reference/environments.md
      - reference/baselines.md
      - reference/evaluation.md
      - reference/agents.md
      - reference/training.md
      - reference/readers.md
      - reference/extending.md
