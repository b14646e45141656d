site_name: dynsim
site_description: Time-domain simulation of converter-interfaced devices on unbalanced distribution feeders
use_directory_urls: false # so that the built pages also open from a folder
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.tabs, navigation.footer, search.highlight, search.suggest]

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

plugins:
  - search:
      separator: '[\s\-,.:;=()\[\]"/]+' # so that a search finds a term in brackets, or the key in run.step
  - awesome-nav # docs/.nav.yml gives the order, and finds new pages
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

extra_css: [wide.css]
extra_javascript:
  - https://unpkg.com/mathjax@3/es5/tex-mml-chtml.js
