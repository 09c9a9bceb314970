// Package suite reads a suite.yml: labs that are run together, and whose
// outcomes make one matrix.
package suite

import (
	"strings"

	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A Suite is one suite.yml.
type Suite struct {
	Summary string
	// Roles are routers that every lab has.
	Roles []string
	Cases []Case
}

// A Case is one lab of a suite.
type Case struct {
	Name string
	// Lab is a built-in lab's name, or a path from the suite's folder.
	Lab string
}

// Read reads a folder's suite.yml, but not the labs that it names.
func Read(files folder.Folder) (*Suite, error) {
	file, err := files.Parse(folder.SuiteFile)
	if err != nil {
		return nil, err
	}
	root := file.Root().Mapping("summary", "roles", "cases")
	summary, _ := root.Get("summary").Text()
	s := &Suite{Summary: strings.Join(strings.Fields(summary), " ")}
	for _, item := range root.Get("roles").OneOrList() {
		s.Roles = append(s.Roles, topology.ReadName(item))
	}
	for _, item := range root.Require("cases").OneOrList() {
		m := item.Mapping("name", "lab")
		lab, _ := m.Require("lab").Text()
		s.Cases = append(s.Cases, Case{topology.ReadName(m.Require("name")), lab})
	}
	if len(s.Cases) == 0 && file.Err() == nil {
		file.Root().Errorf("the suite needs at least one of cases, such as {name: 1, lab: interop-1}")
	}
	return s, file.Err()
}
