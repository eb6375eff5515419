package main

import (
	"errors"

	"github.com/spf13/cobra"

	"braid/proxy/multipath"
)

// completionSetUp holds, by shell, the line that turns completion on.
var completionSetUp = map[string]string{
	"bash":       "source <(braid completion bash)",
	"zsh":        `braid completion zsh > "${fpath[1]}/_braid"`,
	"fish":       "braid completion fish > ~/.config/fish/completions/braid.fish",
	"powershell": "braid completion powershell | Out-String | Invoke-Expression",
}

// addCompletion adds cobra's own commands now, so that they can be given examples.
func addCompletion(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	help, _, _ := root.Find([]string{"help"})
	completion, _, _ := root.Find([]string{"completion"})
	help.Example, completion.Example = "  braid help proxy", "  "+completionSetUp["bash"]
	completion.RunE = func(*cobra.Command, []string) error {
		return errors.New("missing the shell: bash, zsh, fish or powershell")
	}
	for _, shell := range completion.Commands() {
		shell.Example = "  " + completionSetUp[shell.Name()]
	}
}

// suggest completes a flag's value from a fixed list.
func suggest(cmd *cobra.Command, flag string, values ...string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp))
}

func suggestInterfaces(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
	paths, _ := multipath.Interfaces()
	for _, path := range paths {
		names = append(names, path.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
