declare module '@npmcli/map-workspaces' {
  /** The folder of each package that the `workspaces` patterns of `pkg` match, by name. */
  export default function mapWorkspaces(options: {
    cwd: string;
    pkg: { workspaces: unknown };
  }): Promise<Map<string, string>>;
}
