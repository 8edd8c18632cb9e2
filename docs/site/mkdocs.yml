# `make docs` builds this. pages.py chooses the pages and their order.
site_name: jfgm
docs_dir: ../images
site_dir: ../../out/site
# So that the site opens from disk, with no server.
use_directory_urls: false
hooks: [pages.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            extensions: [docstrings.py]
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            filters: ["!^_", "!^tree_"]
            docstring_section_style: list
            docstring_options: {warnings: false, returns_multiple_items: false}
