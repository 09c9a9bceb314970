package runner

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/suite"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A Catalog finds labs by their names. BuiltIn has a folder for each built-in one.
type Catalog struct{ BuiltIn fs.FS }

// Describe returns the summary of a lab or suite, and a suite's labs.
func (cat Catalog) Describe(name string) (summary string, labs []string, err error) {
	files, err := cat.locate(name)
	if err != nil {
		return "", nil, err
	}
	if files.IsSuite() {
		s, err := suite.Read(files)
		if err != nil {
			return "", nil, err
		}
		for _, c := range s.Cases {
			labs = append(labs, c.Lab)
		}
		return s.Summary, labs, nil
	}
	l, err := cat.load(name, Options{})
	if err != nil {
		return "", nil, err
	}
	return l.plan.Summary, nil, nil
}

// Names lists the built-in labs and suites, sorted.
func (cat Catalog) Names() (names []string) {
	folders, _ := fs.ReadDir(cat.BuiltIn, ".") // the root is always there
	for _, f := range folders {
		names = append(names, f.Name())
	}
	return names
}

// locate prefers a built-in lab to a folder of the same name, which can still
// be reached as ./NAME.
func (cat Catalog) locate(name string) (folder.Folder, error) {
	if slices.Contains(cat.Names(), name) {
		files, err := fs.Sub(cat.BuiltIn, name)
		if err != nil {
			return folder.Folder{}, err
		}
		return folder.New(files, name)
	}
	if _, err := os.Stat(name); !errors.Is(err, fs.ErrNotExist) {
		return folder.Open(name)
	}
	advice := "use a folder's path or one of: " + strings.Join(cat.Names(), ", ")
	if near, ok := yamlfile.Nearest(name, cat.Names()); ok {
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
	// recorder is nil unless a run's records are to be kept.
	recorder *recorder
}

// locateLab refuses a suite, which only Run can take.
func (cat Catalog) locateLab(name string) (folder.Folder, error) {
	files, err := cat.locate(name)
	if err != nil || !files.IsSuite() {
		return files, err
	}
	s, err := suite.Read(files)
	if err != nil {
		return files, err
	}
	return files, notFound(fmt.Sprintf(`%s is a suite of labs; type "phloem lab run %[1]s", or name one of its labs, such as %s`,
		labWord(name), labWord(cat.caseName(name, s.Cases[0]))))
}

// open reads only a lab's topology.
func (cat Catalog) open(name string, read func(folder.Folder) (*topology.Topology, error)) (*lab, error) {
	files, err := cat.locateLab(name)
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
func (cat Catalog) load(name string, o Options) (*lab, error) {
	l, err := cat.open(name, topology.ReadToBuild)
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

// Nodes returns the sorted names of a lab's nodes.
func (cat Catalog) Nodes(name string) ([]string, error) {
	switch lab, t, err := cat.identify(name); {
	case err != nil:
		return nil, err
	case t == nil:
		return deploy.Nodes(lab), nil
	default:
		return slices.Sorted(slices.Values(t.Names(topology.Any))), nil
	}
}

// identify returns the name under which a lab's namespaces are made, and its
// topology. While a lab is up that name is enough, whatever has become of its
// files, and those are then not read.
func (cat Catalog) identify(name string) (lab string, t *topology.Topology, err error) {
	if topology.ValidName(name) && deploy.IsUp(name) {
		return name, nil, nil
	}
	l, err := cat.open(name, topology.Read)
	if err != nil {
		return "", nil, err
	}
	return l.Name, l.Topology, nil
}

// Export copies a built-in lab or suite.
func (cat Catalog) Export(name, dir string) error {
	if !slices.Contains(cat.Names(), name) {
		if _, err := cat.locate(name); errors.Is(err, ErrNotFound) {
			return err
		}
		return notFound(fmt.Sprintf("%q is not a built-in lab; a folder of your own can simply be copied", name))
	}
	_, labs, err := cat.Describe(name)
	if err != nil {
		return err
	}
	switch err = cat.export(name, labs, dir); {
	case errors.Is(err, errNotEmpty):
		return fmt.Errorf("%q is not empty; name a new folder", dir)
	case err != nil:
		return fmt.Errorf("cannot export into %q: %w", dir, folder.Cause(err))
	}
	return nil
}

var errNotEmpty = errors.New("not empty")

// emptyFolder makes one, or finds that it is empty, and returns its path without links.
func emptyFolder(dir string) (string, error) {
	// Only a path that exists tells where its links and its ".." lead.
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return "", err
	}
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return "", err
	}
	entries, err := os.ReadDir(dir)
	if len(entries) > 0 {
		return "", errNotEmpty
	}
	return dir, err
}

func (cat Catalog) export(name string, labs []string, dir string) error {
	dir, err := emptyFolder(dir)
	if err != nil {
		return err
	}
	if err := cat.copyBuiltIn(name, dir); err != nil || len(labs) == 0 {
		return err
	}
	return cat.exportCases(labs, dir)
}

func (cat Catalog) copyBuiltIn(name, dir string) error {
	files, err := fs.Sub(cat.BuiltIn, name)
	if err != nil {
		return err
	}
	return os.CopyFS(dir, files)
}

// exportCases also makes the suite name the copies, since a built-in name would win.
func (cat Catalog) exportCases(labs []string, dir string) error {
	var renames []string
	for _, lab := range labs {
		if err := cat.copyBuiltIn(lab, filepath.Join(dir, lab)); err != nil {
			return err
		}
		renames = append(renames, "lab: "+lab, "lab: ./"+lab)
	}
	file := filepath.Join(dir, folder.SuiteFile)
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	return os.WriteFile(file, []byte(strings.NewReplacer(renames...).Replace(string(text))), 0o666)
}
