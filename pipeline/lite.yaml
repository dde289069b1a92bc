# The pipeline of Lite, the sample product. `shiplane demo` copies this file to a folder of its own, beside the
# manifest and the git repositories that it makes from sample/repos.
product: lite
store: ../.shiplane

source:
  manifest: ../manifests/lite.xml
  manifestUrl: ../manifests # so the manifest's fetch="repos" is the folder beside that one
  ignore: [docs]
  startBuild: 129

# The community edition lies inside the enterprise one, and is built with none of the enterprise projects there.
editions:
  ce: { groups: [default, -enterprise], cwd: lite-ee/lite, run: node build.mjs }
  ee: { groups: [default, enterprise], cwd: lite-ee, run: node build.mjs }

# The tests fail unless the runtime that runs them is the one in LITE_RUNTIME.
platforms:
  node: {}
  node22: { runtime: node@22, env: { LITE_RUNTIME: node@22 } }
  bun: { runtime: bun@1, env: { LITE_RUNTIME: bun@1 } }

# LITE_FLAGS is for a runtime that needs arguments before the file, as Deno does.
unit:
  source:
    edition: ce
    cwd: lite-ee/lite
    run: node build.mjs --debug && "$SHIPLANE_RUNTIME" $LITE_FLAGS test/run.mjs --debug
    timeout: 5m
  package:
    cwd: lite-ee/lite/test
    run: '"$SHIPLANE_RUNTIME" $LITE_FLAGS run.mjs'
    timeout: 5m
  coverage: # on the first platform
    cwd: lite-ee/lite
    run: node build.mjs --debug && node test/coverage.mjs --debug
    threshold: 90

testServer:
  platforms: [node, node22]
  cwd: qe/test-server
  run: node bundle.mjs
  start: '"$SHIPLANE_RUNTIME" $LITE_FLAGS server.mjs'
  ready: { http: / }

functional:
  services:
    server:
      cwd: server
      start: node server.mjs
      reset: node clear-bucket.mjs
      seed: node load-docs.mjs
    gateway:
      needs: [server]
      cwd: gateway
      start: node gateway.mjs gateway.json
      ready: { http: /health }
  suites:
    replication:
      cwd: qe/suites
      run: >-
        node --test-reporter=spec --test-reporter-destination=stdout
        --test-reporter=junit --test-reporter-destination="$SHIPLANE_OUT/junit.xml" replication.test.mjs
      timeout: 5m

# No feed has a `url`, so internal, qe, prerelease and public are all embedded registries, kept in the store.
feeds:
  public: { editions: [ce, ee] } # with [ce], the enterprise package would stay private
