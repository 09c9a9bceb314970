// Package labs builds small networks of Phloem and other routers out of network
// namespaces, sends traffic through them, and judges what arrives.
//
// It is the working part of "phloem lab", and serves only a program that is the
// phloem command: a Phloem router is the running program, as "phloem run".
//
// Wherever a function takes a lab's name, it also takes the path of a folder
// with a containerlab topology, or of the topology itself. Run and Check also
// need an expect.yml there.
package labs

import (
	"context"
	"embed"
	"io"
	"net/netip"

	"github.com/phloem-router/phloem/labs/internal/runner"
)

//go:embed */*.yml */*.conf */README.md
var embedded embed.FS

var catalog = runner.Catalog{BuiltIn: embedded}

var (
	// ErrFailed means that a lab did not pass, and that the reason has been
	// written out already.
	ErrFailed = runner.ErrFailed
	// ErrNotFound means that there is no lab or node of the given name.
	ErrNotFound = runner.ErrNotFound
)

// Options adjusts Run, Up and Check. The zero value is usable.
type Options struct {
	// Dataplane is "auto", "ebpf" or "userspace". If it is empty, each
	// router's configuration decides. Check takes the routers as they are.
	Dataplane string
	// CheckConfig, if set, is given each router's configuration, with the
	// file's name for its errors, before anything is built.
	CheckConfig func(name string, data []byte) error
	// Output, if set, gets the progress and the report.
	Output io.Writer
	// JSON makes Run, Check and Trace write one JSON document in place of text.
	JSON bool
	// JUnit, if set, gets the outcome of Run or Check as JUnit XML, also after
	// an error.
	JUnit io.Writer
	// Progress, if set, is told of work that takes long: in one changing line if it is a
	// terminal, and otherwise in plain lines.
	Progress io.Writer
	// Keep, if set, is a new or empty folder in which Run saves the routers' logs and
	// state, and a capture of each link.
	Keep string
}

// Info describes a built-in lab or suite.
type Info struct {
	Name    string `json:"name"`
	Summary string `json:"summary"`
	// Labs names the labs of a suite, and is empty for a lab.
	Labs []string `json:"labs,omitempty"`
}

// List returns the built-in labs and suites, sorted by name.
func List() ([]Info, error) {
	var all []Info
	for _, name := range catalog.Names() {
		summary, labs, err := catalog.Describe(name)
		if err != nil {
			return nil, err
		}
		all = append(all, Info{name, summary, labs})
	}
	return all, nil
}

// Nodes returns the sorted names of a lab's nodes. The lab need not be running,
// and no privileges are needed.
func Nodes(name string) ([]string, error) { return catalog.Nodes(name) }

// Export writes the files of a built-in lab into a folder, which must be empty
// or missing. A suite is written with each of its labs in a folder below it.
func Export(name, dir string) error { return catalog.Export(name, dir) }

// Run builds a lab, checks it, and leaves nothing behind. It needs no root
// where the system allows user namespaces. Given a suite, it does so with each
// of its labs.
//
// Run starts the program again, with the same arguments, in namespaces of its
// own. That process must come to the same call, and then exit: with status 0
// if Run returned nil, and otherwise with 1, having shown any error but
// ErrFailed.
func Run(ctx context.Context, name string, o Options) error {
	return catalog.Run(ctx, name, runner.Options(o))
}

// Up builds a lab and leaves it running. It needs root.
func Up(ctx context.Context, name string, o Options) error {
	return catalog.Up(ctx, name, runner.Options(o))
}

// Check judges a lab that is running, whether Up or containerlab built it. It
// needs root.
func Check(ctx context.Context, name string, o Options) error {
	return catalog.Check(ctx, name, runner.Options(o))
}

// Exec replaces the calling process with a command that runs in the network of
// one node of a running lab. It needs root, and returns only if it fails.
func Exec(name, node string, command []string) error { return catalog.Exec(name, node, command) }

// Down ends the processes of a lab that Up built, and removes it. It reports
// whether the lab was up, and needs root if so.
func Down(name string) (bool, error) { return catalog.Down(name) }

// Trace follows a group's packets from one host of a running lab to another, and stops at the
// first hop that fails. It listens on the links, and for a host that is silent sends packets of its own.
// It needs root, and returns ErrFailed if the packets do not all arrive.
func Trace(ctx context.Context, name, from, to string, group netip.Addr, o Options) error {
	return catalog.Trace(ctx, name, from, to, group, runner.Options(o))
}

// Draw returns a picture of a lab, in the format "svg", "dot" or "mermaid". Unless group is
// the zero Addr, the picture shows that group's tree, and the packets that pass in about a
// second. The lab must then be running, and Draw needs root.
func Draw(ctx context.Context, name string, group netip.Addr, format string) (string, error) {
	return DrawWith(ctx, name, Drawing{Group: group, Format: format})
}

// A Drawing says what DrawWith is to show.
type Drawing struct {
	// Group and Format are as for Draw.
	Group  netip.Addr
	Format string
	// Addresses adds those of the interfaces: as root those of the running lab, and otherwise those in its files.
	// Rates adds the traffic of routers and links, from two readings of their counters. It needs root and a running lab.
	Addresses, Rates bool
}

// DrawWith is Draw with more choices.
func DrawWith(ctx context.Context, name string, d Drawing) (string, error) {
	return catalog.Draw(ctx, name, runner.Drawing(d))
}
