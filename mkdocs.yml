site_name: relay-env
strict: true
use_directory_urls: false  # So the pages also open straight from the disk.
hooks: [scripts/site_hooks.py]
watch: [README.md, CHANGELOG.md]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site loads nothing from other hosts.
  features: [content.code.copy, navigation.sections, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - admonition
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            extensions: [scripts/site_docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false

nav:
  - Home: index.md
  - The paper's problem: [tutorial.md, environment.md, recipes.md, benchmark.md, baselines.md, paper.md]
  - Your own work: [training.md, libraries.md, own-methods.md, channel-files.md]
  - Other scenarios: [late-csi.md, harvesting.md, users.md, adaptation.md, objectives.md]
  - Background: [model.md, learning.md, speed.md]
  - Reference: [options.md, benchmark-details.md, formats.md, api.md, changelog.md, contributing.md]
