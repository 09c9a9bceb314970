// Bench measures Phloem and a peer side by side. Run it through scripts/bench;
// docs/reference/performance.md describes the method.
//
// The process that the user starts only collects figures. It runs itself again for each
// kernel, in a sandbox, and that process writes one line of JSON for each figure.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/labs/internal/sandbox"
)

// The kernels that a measure can run on.
const (
	host  = "host"
	guest = "guest"
)

type options struct {
	json, tiny      bool
	rounds          int
	phloem, inGuest string
	kernel          string // set in the processes that measure
	names           []string
}

func main() {
	o, err := parse(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	if o.kernel == "" {
		err = collect(ctx, o)
	} else {
		err = work(ctx, o)
	}
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "scripts/bench:", err)
		os.Exit(1)
	}
}

// parse explains a mistake itself.
func parse(args []string, complaints io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("scripts/bench", flag.ContinueOnError)
	flags.SetOutput(complaints)
	flags.BoolVar(&o.json, "json", false, "")
	flags.BoolVar(&o.tiny, "tiny", false, "")
	flags.IntVar(&o.rounds, "rounds", 0, "")
	flags.StringVar(&o.phloem, "phloem", "", "")
	flags.StringVar(&o.inGuest, "in-guest", "", "")
	flags.StringVar(&o.kernel, "kernel", "", "")
	flags.Usage = func() {
		fmt.Fprint(complaints, `usage: scripts/bench [--json] [--tiny] [--rounds N] [--phloem PROGRAM] [MEASURE...]

  --json      print one JSON document
  --tiny      only show that the measures work; the figures mean nothing
  --rounds    take so many samples of each subject, in place of the measure's own number
  --phloem    measure this program, and not a build of the working tree

With no MEASURE it takes all:

`)
		for _, m := range measures() {
			fmt.Fprintf(complaints, "  %-16s %-6s %s\n", m.name, m.kernel, m.about)
		}
	}
	for len(args) > 0 {
		if err := flags.Parse(args); err != nil {
			return o, err
		}
		if args = flags.Args(); len(args) > 0 {
			o.names, args = append(o.names, args[0]), args[1:]
		}
	}
	o.phloem, err = filepath.Abs(o.phloem)
	if o.rounds < 0 {
		err = fmt.Errorf("--rounds %d is negative", o.rounds)
	}
	for _, name := range o.names {
		if !slices.ContainsFunc(measures(), func(m measure) bool { return m.name == name }) {
			err = fmt.Errorf("%q is not a measure", name)
		}
	}
	if err != nil {
		fmt.Fprintln(complaints, err)
		flags.Usage()
	}
	return o, err
}

// chosen lists the measures to take on a kernel.
func (o options) chosen(kernel string) []measure {
	return slices.DeleteFunc(measures(), func(m measure) bool {
		return m.kernel != kernel || (len(o.names) > 0 || m.name == soakName) && !slices.Contains(o.names, m.name)
	})
}

// collect prints what could be measured even if something failed.
func collect(ctx context.Context, o options) error {
	if os.Geteuid() != 0 {
		return errors.New("eBPF needs root; try again with sudo")
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	results := report{Machine: describeMachine(), Tiny: o.tiny, Figures: []figure{}}
	for _, kernel := range []string{host, guest} {
		if len(o.chosen(kernel)) == 0 || ctx.Err() != nil {
			continue
		}
		command := slices.Concat([]string{self, "--kernel", kernel}, os.Args[1:])
		if kernel == guest {
			command = slices.Insert(command, 0, o.inGuest)
			if out, err := exec.CommandContext(ctx, o.inGuest, "--install").CombinedOutput(); err != nil {
				fmt.Fprintf(os.Stderr, "%s", out) // the measures will fail, and say what they lack
			}
		}
		worker := exec.CommandContext(ctx, command[0], command[1:]...)
		worker.Stderr = os.Stderr
		worker.Cancel = func() error { return worker.Process.Signal(syscall.SIGTERM) }
		lines, failure := worker.Output()
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("not every measure on the %s was taken", kernel))
		}
		for line := range strings.Lines(string(lines)) {
			var f figure
			if err := json.Unmarshal([]byte(line), &f); err != nil {
				return fmt.Errorf("reading a figure: %w", err)
			}
			results.Figures = append(results.Figures, f)
		}
	}
	if o.json {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return errors.Join(err, encoder.Encode(results))
	}
	return errors.Join(err, results.writeText(os.Stdout))
}

// work takes one kernel's measures. Their networks and processes end with the sandbox.
func work(ctx context.Context, o options) error {
	if !sandbox.Inside() {
		if err := prepareGuest(); err != nil {
			return err
		}
		if code, err := sandbox.Run(ctx, os.Stdout); err != nil || code == 0 {
			return err
		}
		os.Exit(1) // it has said why
	}
	if err := sandbox.MountFilesystems(); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { os.Exit(1) })()
	var failed []string
	for _, m := range o.chosen(o.kernel) {
		began := time.Now()
		fmt.Fprintf(os.Stderr, "%s: %s\n", m.name, m.about)
		if err := take(context.WithoutCancel(ctx), o, m, os.Stdout); err != nil {
			failed = append(failed, m.name)
			fmt.Fprintf(os.Stderr, "%s: FAILED: %v\n", m.name, err)
		} else {
			fmt.Fprintf(os.Stderr, "%s: took %.1f s\n", m.name, time.Since(began).Seconds())
		}
	}
	if len(failed) > 0 {
		return fmt.Errorf("%s failed", strings.Join(failed, ", "))
	}
	return nil
}
