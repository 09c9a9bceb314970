package importer

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// maxChecks bounds the work on a file that is wrong throughout. Each check finds up to 20 mistakes.
const maxChecks = 30

// essentialKeys are those without which their mapping would be invalid, or would mean something wider.
var essentialKeys = strings.Fields("action address as deny direction from group interface members mode prefix range ranges rp source sources to upstream via")

// repair takes out of a tree whatever the check refuses, and returns the text of the rest.
func repair(root *node, heading string, check func(string, []byte) error) ([]byte, error) {
	for round := 1; ; round++ {
		root.prune()
		p := render(root, heading)
		err := check("", []byte(p.String()))
		if err == nil {
			return []byte(p.String()), nil
		}
		found := mistakes(err)
		if len(found) == 0 {
			return nil, err
		}
		if round == maxChecks || p.nodeAt(found[0].Line, found[0].Column) == nil {
			return nil, fmt.Errorf("no valid configuration can be made of it: %s", found[0].Message)
		}
		for _, e := range found {
			if n := p.nodeAt(e.Line, e.Column); n != nil {
				n.drop("Phloem refuses it: " + p.withOriginalLines(e.Message))
			}
		}
	}
}

func mistakes(err error) (all []*yamlfile.Error) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, e := range joined.Unwrap() {
			all = append(all, mistakes(e)...)
		}
	} else if e, ok := errors.AsType[*yamlfile.Error](err); ok {
		all = append(all, e)
	}
	return all
}

// drop removes a node with all that cannot stand without it, and tells their lines why.
func (n *node) drop(reason string) {
	for n.parent.parent != nil && n.isEssential() {
		n = n.parent
	}
	n.walk(func(part *node) {
		if len(part.from) > 0 {
			part.from[0].refuse("%s", reason)
		}
	})
	n.remove()
}

func (n *node) isEssential() bool {
	p := n.parent
	if p.kind == sequence {
		return len(p.children) == 1 && p.isEssential()
	}
	return p.parent != nil && !p.hasNames() && !p.parent.hasNames() && slices.Contains(essentialKeys, n.key) && (n.key != "rp" || n.kind == scalar)
}

// origin returns the line of a node, or else of the nearest one around it.
func (n *node) origin() *line {
	for ; n != nil; n = n.parent {
		if len(n.from) > 0 {
			return n.from[0]
		}
	}
	return nil
}

var lineNumber = regexp.MustCompile(`\bline \d+`)

// withOriginalLines makes a message of the check speak of the file that the user has.
func (p *page) withOriginalLines(message string) string {
	return lineNumber.ReplaceAllStringFunc(message, func(words string) string {
		number, _ := strconv.Atoi(strings.TrimPrefix(words, "line "))
		if origin := p.nodeAt(number, math.MaxInt).origin(); origin != nil {
			return fmt.Sprint("line ", origin.number)
		}
		return "another line"
	})
}
