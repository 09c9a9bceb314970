// Package importer turns the configuration of another multicast router into Phloem's.
//
// A format's reader builds a tree of YAML nodes, each of which cites the lines
// that it came from. The configuration's own check then judges the tree, and what
// it refuses is taken out. A line has carried over only if a node that is left
// cites it, or if it asks for what Phloem does anyway. Every other line gets a
// note, so a reader cannot drop one by oversight.
package importer

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/terminal"
)

// A Format is the configuration language of one product.
type Format struct {
	// Name is the format's word on the command line, and Product its name in a sentence.
	Name, Product string
	// signs matches lines that no other format has.
	signs *regexp.Regexp
	read  func(*converter) error
}

// Formats lists all that can be imported.
func Formats() []Format {
	return []Format{
		{"frr", "FRR", frrSigns, readFRR},
		{"cisco", "Cisco IOS or NX-OS", ciscoSigns, readCisco},
		{"smcroute", "smcroute", smcrouteSigns, readSmcroute},
		{"igmpproxy", "igmpproxy", igmpproxySigns, readIgmpproxy},
	}
}

// Options are what an import needs beside the file.
type Options struct {
	// Renames gives Linux's name of an interface, by the name that the file has for it.
	Renames map[string]string
	// Check validates a configuration, as router.Check does.
	Check func(name string, data []byte) error
}

// A Result is a valid configuration, and all in which it differs from the original.
type Result struct {
	Config []byte
	// Notes are in the order of the file. Those about no one line come last.
	Notes []Note
	// Carried has the numbers of the lines that the configuration stands for, with or without a note.
	Carried []int
}

// A Note names a line that does not carry over as it is.
type Note struct {
	// Line counts from 1. It is 0 for a default in which the two products differ.
	Line int
	// Text is the line, without any secret.
	Text    string
	LeftOut bool
	Reason  string
}

// Describe returns one line that is safe to print on a terminal.
func (n Note) Describe(file string) string {
	if n.Line == 0 {
		return terminal.Escape(fmt.Sprintf("%s: differs: %s", file, n.Reason))
	}
	outcome := "differs"
	if n.LeftOut {
		outcome = "left out"
	}
	return terminal.Escape(fmt.Sprintf("%s:%d: %s: %s: %s", file, n.Line, outcome, n.Text, n.Reason))
}

// Import converts the contents of a file. Errors give name as the file's name.
func (f Format) Import(name string, data []byte, o Options) (Result, error) {
	lines, err := readLines(name, data)
	if err != nil {
		return Result{}, err
	}
	c := newConverter(lines, o.Renames)
	result, err := f.convert(c, o)
	if err != nil {
		return Result{}, errors.New(terminal.Escape(name + ": " + err.Error()))
	}
	return result, nil
}

func (f Format) convert(c *converter, o Options) (Result, error) {
	if !slices.ContainsFunc(c.lines, func(l *line) bool { return !l.empty }) {
		return Result{}, fmt.Errorf("the file has no settings; name a configuration of %s", f.Product)
	}
	for _, other := range Formats() {
		if c.matches(other.signs) > 2*c.matches(f.signs) {
			return Result{}, fmt.Errorf(`this is a configuration of %s, not of %s; use "phloem import %s"`, other.Product, f.Product, other.Name)
		}
	}
	if err := f.read(c); err != nil {
		return Result{}, err
	}
	if c.root.prune(); c.root.get("interfaces") == nil && c.root.get("vrfs") == nil {
		return Result{}, f.nothingFound(c)
	}
	for _, old := range slices.Sorted(maps.Keys(o.Renames)) {
		if !c.renamed[old] {
			return Result{}, fmt.Errorf("there is no interface %q to rename; write its name as the file does", old)
		}
	}
	heading := "Imported from " + f.Product
	if c.hostname != "" {
		heading += ", of the router " + c.hostname
	}
	config, err := repair(c.root, heading, o.Check)
	if err != nil {
		return Result{}, err
	}
	return c.account(config), nil
}

func (f Format) nothingFound(c *converter) error {
	if c.matches(f.signs) == 0 && len(c.links) == 0 {
		return fmt.Errorf("this is not a configuration of %s: no line of it sets up an interface or multicast", f.Product)
	}
	for _, l := range c.links {
		if l.refusal != "" {
			return fmt.Errorf("no interface carries over; on line %d, %s", l.lines[0].number, l.refusal)
		}
	}
	return errors.New("no interface in the file routes multicast or has an address, and Phloem needs one; import the whole configuration")
}

// account gives each line its outcome.
func (c *converter) account(config []byte) Result {
	carried := map[*line]bool{}
	c.root.walk(func(n *node) {
		for _, l := range n.from {
			for ; l != nil && !carried[l]; l = l.header {
				carried[l] = true
			}
		}
	})
	r := Result{Config: config}
	for _, l := range c.lines {
		kept := carried[l] || l.implied
		if kept {
			r.Carried = append(r.Carried, l.number)
		}
		reason := strings.Join(l.differences, "; ")
		if !kept && !l.empty {
			reason = l.whyLeftOut()
		} else if len(l.refusals) > 0 {
			reason = strings.Join(slices.Concat(l.refusals, l.differences), "; ")
		}
		if reason != "" {
			r.Notes = append(r.Notes, Note{l.number, l.shown(), !kept, reason})
		}
	}
	for _, remark := range c.remarks {
		r.Notes = append(r.Notes, Note{Reason: remark})
	}
	return r
}
