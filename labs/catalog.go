package labs

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/suite"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

//go:embed */*.yml */*.conf */README.md
var embedded embed.FS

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
	for _, name := range builtIn() {
		info, err := describe(name)
		if err != nil {
			return nil, err
		}
		all = append(all, info)
	}
	return all, nil
}

func describe(name string) (Info, error) {
	files, err := locate(name)
	if err != nil {
		return Info{}, err
	}
	if files.IsSuite() {
		s, err := suite.Read(files)
		if err != nil {
			return Info{}, err
		}
		return Info{name, s.Summary, s.Labs()}, nil
	}
	l, err := load(name, Options{})
	if err != nil {
		return Info{}, err
	}
	return Info{Name: name, Summary: l.plan.Summary}, nil
}

func builtIn() []string {
	folders, _ := embedded.ReadDir(".") // the root is always there
	var names []string
	for _, f := range folders {
		names = append(names, f.Name())
	}
	return names
}

// locate prefers a built-in lab to a folder of the same name, which can still
// be reached as ./NAME.
func locate(name string) (folder.Folder, error) {
	if slices.Contains(builtIn(), name) {
		files, err := fs.Sub(embedded, name)
		if err != nil {
			return folder.Folder{}, err
		}
		return folder.New(files, name)
	}
	if _, err := os.Stat(name); !errors.Is(err, fs.ErrNotExist) {
		return folder.Open(name)
	}
	advice := "use a folder's path or one of: " + strings.Join(builtIn(), ", ")
	if near, ok := yamlfile.Nearest(name, builtIn()); ok {
		advice = fmt.Sprintf("did you mean %q?", near)
	}
	return folder.Folder{}, notFound(fmt.Sprintf("no lab or folder is called %q; %s", name, advice))
}

// A lab is one whose topology has been read and found good.
type lab struct {
	*topology.Topology
	files folder.Folder
	// plan is empty unless it has been read.
	plan *expect.Plan
	// given is how the user named the lab, ready for a shell.
	given string
	// present lists the nodes that were found running.
	present []string
	// keeper is nil unless a run's records are to be kept.
	keeper *keeper
}

// locateLab refuses a suite, which only Run can take.
func locateLab(name string) (folder.Folder, error) {
	files, err := locate(name)
	if err != nil || !files.IsSuite() {
		return files, err
	}
	s, err := suite.Read(files)
	if err != nil {
		return files, err
	}
	return files, notFound(fmt.Sprintf(`%s is a suite of labs; type "phloem lab run %[1]s", or name one of its labs, such as %s`,
		labWord(name), labWord(caseName(name, s.Cases[0]))))
}

// open reads only a lab's topology.
func open(name string, read func(folder.Folder) (*topology.Topology, error)) (*lab, error) {
	files, err := locateLab(name)
	if err != nil {
		return nil, err
	}
	t, err := read(files)
	if err != nil {
		return nil, err
	}
	return &lab{Topology: t, files: files, plan: &expect.Plan{}, given: labWord(name)}, nil
}

// load reads and checks all the files of a lab that is to be built and checked.
func load(name string, o Options) (*lab, error) {
	l, err := open(name, topology.ReadToBuild)
	if err != nil {
		return nil, err
	}
	return l, errors.Join(l.checkConfigs(o), l.readPlan())
}

func (l *lab) checkConfigs(o Options) error {
	var errs []error
	for _, n := range l.Nodes {
		if n.Software == topology.Phloem && o.CheckConfig != nil {
			errs = append(errs, o.CheckConfig(n.ConfigName, n.Config))
		}
	}
	return errors.Join(errs...)
}

func (l *lab) readPlan() error {
	plan, err := expect.Read(l.files, l.Topology)
	if err == nil {
		l.plan = plan
	}
	return err
}
