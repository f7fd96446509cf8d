# Settings for the simulated arm. docs/interface.md lists them all.
# To change some, copy this file and give it as params_file:=my_settings.yaml.
/**:
  ros__parameters:
    lockstep: true
    demo: true
