name: Shiplane
description: Runs one command of Shiplane, the release pipeline for npm packages.

inputs:
  command:
    description: >-
      The command and its flags, such as `test 129 --platform node22`. Quotes group words, and nothing is expanded.
    required: true
  args:
    description: >-
      More arguments, one on each line and each taken as it is. Put here what comes from a form, a branch name or a
      commit message.
  config:
    description: The pipeline file.
  working-directory:
    description: Where the command runs.
    default: .
  registry:
    description: Whether to install the embedded registry. `auto` installs it for `validate` and `demo`.
    default: auto

outputs:
  build:
    description: The build's id, such as 2.1.0-129.
    value: ${{ steps.shiplane.outputs.build }}
  version:
    description: The build's version; from `promote`, the one on the feed.
    value: ${{ steps.shiplane.outputs.version }}
  changed:
    description: From `scrape`, whether it made a new build.
    value: ${{ steps.shiplane.outputs.changed }}
  matrix:
    description: From `matrix`, the cells still to run, as JSON for `strategy.matrix`.
    value: ${{ steps.shiplane.outputs.matrix }}
  pending:
    description: From `matrix`, the stages and automatic feeds still to do, as a JSON list.
    value: ${{ steps.shiplane.outputs.pending }}
  unmet:
    description: From `promote`, what the feed's gate still needs.
    value: ${{ steps.shiplane.outputs.unmet }}

runs:
  using: composite
  steps:
    - name: Install Shiplane
      id: install
      shell: bash
      env:
        ACTION_COMMAND: ${{ inputs.command }}
        ACTION_REGISTRY: ${{ inputs.registry }}
      run: |
        optional=--omit=optional
        read -r name _ <<< "$ACTION_COMMAND"
        case "$ACTION_REGISTRY $name" in true\ * | 'auto validate' | 'auto demo') optional=--include=optional ;; esac

        # Once for each job, and for each copy of the action that it uses.
        tools="$RUNNER_TEMP/shiplane-$(printf %s "$GITHUB_ACTION_PATH $optional" | cksum | cut -d ' ' -f 1)"
        echo "cli=$tools/shiplane/dist/cli.js" >> "$GITHUB_OUTPUT"
        if [ -e "$tools/ready" ]; then exit 0; fi
        mkdir -p "$tools/shiplane"
        for part in package.json package-lock.json dist src scripts pipeline manifests; do
          if [ -e "$GITHUB_ACTION_PATH/$part" ]; then cp -R "$GITHUB_ACTION_PATH/$part" "$tools/shiplane/"; fi
        done
        cd "$tools/shiplane"
        quiet=(--ignore-scripts --no-audit --no-fund)
        npm install --omit=dev "$optional" "${quiet[@]}"
        if [ -d src ]; then
          # The bundler's own binary is an optional dependency, so it goes into the folder above.
          bundler=$(node -p "require('./package-lock.json').packages['node_modules/esbuild'].version")
          npm install --prefix "$tools" --include=optional "${quiet[@]}" "esbuild@$bundler"
          node scripts/bundle.mjs
        fi
        touch "$tools/ready"

    - name: Run Shiplane
      id: shiplane
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        ACTION_CLI: ${{ steps.install.outputs.cli }}
        ACTION_COMMAND: ${{ inputs.command }}
        ACTION_ARGS: ${{ inputs.args }}
        ACTION_CONFIG: ${{ inputs.config }}
      run: |
        # xargs reads quotes as a shell does, and runs nothing that is in them.
        words=$(xargs printf '%s\n' <<< "$ACTION_COMMAND")
        args=()
        while IFS= read -r word; do
          if [ -n "$word" ]; then args+=("$word"); fi
        done <<< "$words"$'\n'"$ACTION_ARGS"
        if [ -n "$ACTION_CONFIG" ]; then export SHIPLANE_CONFIG=$ACTION_CONFIG; fi
        exec node "$ACTION_CLI" "${args[@]}"

branding:
  icon: package
  color: blue
