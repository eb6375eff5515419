package main

import (
	"cmp"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const environmentHelp = `Every flag can be set in the environment: --tls-listen by BRAID_TLS_LISTEN, or for one command
alone by BRAID_ORIGIN_TLS_LISTEN. Separate the values of a repeated flag with ";", or for
--header with a line break. The command line wins.`

// fromEnvironment is the annotation in which a flag keeps the values that it got from there.
const fromEnvironment = "environment"

// applyEnvironment sets the flags that the command line has not.
func applyEnvironment(cmd *cobra.Command) (err error) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if f.Changed || f.Name == "help" || f.Name == "version" {
			return
		}
		for _, name := range []string{variableFor(cmd.Name(), f.Name), variableFor(f.Name)} {
			// An empty value means something for an address alone: it turns the port off.
			if text, ok := os.LookupEnv(name); ok && (text != "" || strings.HasSuffix(f.Name, "listen")) {
				err = cmp.Or(err, setFlag(cmd.Flags(), f, name, text))
				return
			}
		}
	})
	return err
}

func variableFor(words ...string) string {
	return "BRAID_" + strings.ToUpper(strings.ReplaceAll(strings.Join(words, "_"), "-", "_"))
}

func setFlag(flags *pflag.FlagSet, f *pflag.Flag, variable, text string) error {
	values := []string{text}
	if f.Value.Type() == "stringArray" {
		values = strings.FieldsFunc(text, func(c rune) bool { return c == '\n' || c == '\r' || c == ';' && f.Name != "header" })
	}
	for _, value := range values {
		if err := flags.Set(f.Name, value); err != nil {
			return fmt.Errorf("%s: %w", variable, err)
		}
	}
	return flags.SetAnnotation(f.Name, fromEnvironment, values)
}

// flagsFromEnvironment returns what applyEnvironment has set, as arguments.
func flagsFromEnvironment(cmd *cobra.Command) (args []string) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		for _, value := range f.Annotations[fromEnvironment] {
			args = append(args, "--"+f.Name+"="+value)
		}
	})
	return args
}
