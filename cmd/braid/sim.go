package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"braid/lab"
	"braid/proxy/policy"
)

type simOutput struct {
	json        bool
	csv, report string
}

func simCommand() *cobra.Command {
	var (
		o      lab.SimOptions
		tuning policyFlags
		out    simOutput
	)
	cmd := &cobra.Command{
		Use:   "sim --content DIR|SIZES.json --link NAME=TRACE...",
		Short: "Play a title over traced links under several policies, without a network",
		Example: `  braid sim --content site/talk --link wifi=wifi.csv --link lte=lte.json,metered --policy all
  braid sim --content sizes.json --link a=traces/ --link b=traces/ --policy bola,dbas,oracle --report report.html`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if o.Content == "" || len(o.Links) == 0 {
				return errors.New("missing --content or --link")
			}
			if o.Tuning, err = tuning.options(); err != nil {
				return err
			}
			if err := o.Validate(); err != nil {
				return err
			}
			return failed(runSim(cmd, o, out))
		},
	}
	tuning.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&o.Content, "content", "", "packaged `folder`, or table of segment sizes")
	flags.StringArrayVar(&o.Links, "link", nil, "`NAME=TRACE`, then metered, scale=0.25, rtt=50ms or unit=kbps; TRACE is a file, folder or pattern")
	flags.BoolVar(&o.Paired, "paired", false, "match the links' traces in order of name, instead of running every combination")
	flags.StringSliceVar(&o.Policies, "policy", []string{policy.Default}, "`names` from "+strings.Join(policy.Names(), ", ")+" and oracle; or all")
	flags.BoolVar(&out.json, "json", false, "print JSON instead of a table")
	flags.StringVar(&out.csv, "csv", "", "also write every result to a CSV `file`")
	flags.StringVar(&out.report, "report", "", "also write an HTML report to a `file`")
	suggest(cmd, "policy", append(policy.Names(), "oracle", "all")...)
	return cmd
}

func runSim(cmd *cobra.Command, o lab.SimOptions, out simOutput) error {
	for _, name := range []string{out.csv, out.report} { // before the work that would be lost
		if _, err := os.Stat(filepath.Dir(name)); err != nil {
			return fmt.Errorf("cannot write %s: its folder does not exist", name)
		}
	}
	bar := newProgress("simulating")
	o.Progress = bar.report
	result, err := lab.Simulate(cmd.Context(), o)
	if bar.close(); err != nil {
		return err
	}
	for _, note := range result.Notes {
		fmt.Fprintln(cmd.ErrOrStderr(), "note:", note)
	}
	words := []string{"braid"}
	for _, arg := range os.Args[1:] {
		words = append(words, shellWord(arg))
	}
	return errors.Join(
		map[bool]func(io.Writer) error{true: result.WriteJSON, false: result.WriteTable}[out.json](cmd.OutOrStdout()),
		writeOutput(out.csv, result.WriteCSV),
		writeOutput(out.report, func(w io.Writer) error { return result.WriteHTML(w, strings.Join(words, " ")) }),
	)
}

// writeOutput does nothing for an empty name, and leaves an earlier file alone if write fails.
func writeOutput(name string, write func(io.Writer) error) error {
	if name == "" {
		return nil
	}
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return err
	}
	return os.WriteFile(name, content.Bytes(), 0o666)
}
