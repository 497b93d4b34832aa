site_name: parsimony
site_description: Model-based clustering and discriminant analysis in Python
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [toc.integrate, navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [manual.css]

hooks: [tools/manual.py]
markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["tools/manual.py:SharedDescriptions"]
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/questionnaire.md
      - tutorials/embedding.md
      - tutorials/covariances.md
  - How-to guides:
      - how-to/write-up.md
      - how-to/categories.md
      - how-to/covariates.md
      - how-to/many-columns.md
      - how-to/classify.md
      - how-to/compare.md
      - how-to/check.md
      - how-to/studies.md
      - how-to/parallel.md
      - how-to/new-criterion.md
      - how-to/plugins.md
      - migrating.md
  - Explanation:
      - explanation/models.md
      - explanation/auto.md
      - explanation/groups.md
      - explanation/evidence.md
      - performance.md
      - explanation/paper.md
      - architecture.md
  - Reference:
      - api.md
      - reference/estimators.md
      - reference/functions.md
      - reference/report.md
      - commands.md
      - reference/files.md
      - reference/model-files.md
      - contract.md
      - changelog.md
