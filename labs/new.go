package labs

import (
	"github.com/phloem-router/phloem/labs/internal/generate"
	"github.com/phloem-router/phloem/labs/internal/runner"
)

// ErrDesign means that no lab can be made as a Design asks.
var ErrDesign = runner.ErrDesign

// A Design describes a lab for New. The zero value is a ring of four routers in the mode bidir.
// Errors name a field by the flag of "phloem lab new" that sets it.
type Design struct {
	// Name is that of the folder unless it is given.
	Name string
	// Shape is "ring", "line", "clos" or "links".
	Shape string
	// Size is the routers of a ring or a line, as "5", or the spines and leaves of a Clos, as "2x4".
	Size string
	// Links are those of the shape "links", each as "r1-r2" or "r1:r2".
	Links []string
	// Mode is one that a range of groups can have.
	Mode string
	// IPv6 puts that family in the place of IPv4.
	IPv6 bool
	// FRR names the routers that run FRR, and Hosts those that get a host. By default all do, or a Clos's leaves.
	FRR, Hosts []string
	// RP names the router that is the rendezvous point. By default it is a Phloem router near the centre.
	RP string
}

// New writes a lab with addresses, routing, hosts and an expect.yml into a folder, which must be empty or missing.
// It returns the sorted names of the files.
func New(dir string, d Design) ([]string, error) { return runner.New(dir, generate.Request(d)) }
