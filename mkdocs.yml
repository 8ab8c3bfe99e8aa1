# The manual as a web site: pip install ".[docs]" && mkdocs serve
site_name: gaopt
site_description: A benchmark suite of genetic algorithms and global optimizers for thermodynamic parameter fitting
use_directory_urls: false # So that the built site also works from a disk.
exclude_docs: /hooks.py
hooks: [docs/hooks.py]
watch: [gaopt]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            extensions: [docs/hooks.py:Examples]
            filters: ["!^_", "^__call__$"]
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

# The sections of the menu come from docs/index.md: see docs/hooks.py.
