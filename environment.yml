# For conda users and Snakemake's reports. A test holds it in step with requirements.txt.
name: comorbid
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - chardet==7.8.0
      - cycler==0.12.1
      - filelock==4.7.0
      - ipykernel==7.4.0
      - Jinja2==3.1.6
      - jupyter-client==8.10.0
      - jupytext==1.19.8
      - llvmlite==0.50.0; sys_platform != "darwin" or platform_machine != "x86_64"
      - llvmlite==0.45.1; sys_platform == "darwin" and platform_machine == "x86_64"
      - matplotlib==3.11.2
      - nbclient==0.11.0
      - nbformat==5.11.1
      - numba==0.68.1; sys_platform != "darwin" or platform_machine != "x86_64"
      - numba==0.62.1; sys_platform == "darwin" and platform_machine == "x86_64"
      - numpy==2.4.6; sys_platform != "darwin" or platform_machine != "x86_64"
      - numpy==2.3.5; sys_platform == "darwin" and platform_machine == "x86_64"
      - openpyxl==3.1.5
      - pandas==3.1.2; sys_platform != "darwin" or platform_machine != "x86_64"
      - pandas==2.3.3; sys_platform == "darwin" and platform_machine == "x86_64"
      - pillow==13.0.0
      - platformdirs==4.16.0
      - pyarrow==26.0.1
      - pyreadstat==1.3.8
      - PyYAML==6.0.5
      - rdata==1.1.0
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - snakemake==9.27.2
      - snakemake-executor-plugin-slurm==2.8.0; sys_platform != "darwin" or platform_machine != "x86_64"
      - snakemake-executor-plugin-slurm==2.6.1; sys_platform == "darwin" and platform_machine == "x86_64"
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
