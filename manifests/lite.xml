<?xml version="1.0" encoding="UTF-8"?>
<manifest>
  <remote name="origin" fetch="repos"/>
  <default remote="origin" revision="main"/>

  <!-- The enterprise edition, and the community edition inside it. -->
  <project name="lite-ee" groups="enterprise,notdefault">
    <copyfile src="test/encryption.test.mjs" dest="lite-ee/lite/test/encryption.test.mjs"/>
  </project>
  <project name="lite" path="lite-ee/lite"/>

  <!-- A library of someone else's, pinned: its later commits change nothing here. -->
  <project name="stable-json" path="lite-ee/lite/vendor/stable-json" revision="c8a12b9536f8b92a4d0efe79c2eb4b742bc44170"/>

  <!-- What the functional tests run. -->
  <project name="server"/>
  <project name="gateway"/>
  <project name="qe"/>

  <project name="docs"/>
  <project name="build">
    <annotation name="VERSION" value="2.1.0" keep="true"/>
  </project>
</manifest>
