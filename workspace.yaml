load_from:
  - python_module:
      module_name: epf_pipeline.definitions
      location_name: epf_pipeline
