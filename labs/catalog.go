package labs

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

//go:embed */*.yml */*.conf */README.md
var embedded embed.FS

// Info describes a built-in lab.
type Info struct {
	Name    string `json:"name"`
	Summary string `json:"summary"`
}

// List returns the built-in labs, sorted by name.
func List() ([]Info, error) {
	var all []Info
	for _, name := range builtIn() {
		l, err := load(name, Options{})
		if err != nil {
			return nil, err
		}
		all = append(all, Info{Name: name, Summary: l.plan.Summary})
	}
	return all, nil
}

func builtIn() []string {
	names, _ := fs.Glob(embedded, "*/*.clab.yml") // the pattern is well-formed
	for i, name := range names {
		names[i] = path.Dir(name)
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

// A lab is one whose files have all been read and found good.
type lab struct {
	*topology.Topology
	plan *expect.Plan
	// given is how the user named the lab, ready for a shell.
	given string
}

func load(name string, o Options) (*lab, error) {
	files, err := locate(name)
	if err != nil {
		return nil, err
	}
	t, err := topology.Read(files)
	if err != nil {
		return nil, err
	}
	var errs []error
	for _, n := range t.Nodes {
		if n.IsPhloem() && o.CheckConfig != nil {
			errs = append(errs, o.CheckConfig(n.ConfigName, n.Config))
		}
	}
	plan, err := expect.Read(files, t)
	if err := errors.Join(append(errs, err)...); err != nil {
		return nil, err
	}
	return &lab{t, plan, shellWord(name)}, nil
}

// deployedName returns the name under which a lab's namespaces are made. While
// a lab is up that name is enough, whatever has become of its files.
func deployedName(name string) (string, error) {
	if topology.ValidName(name) && deploy.IsUp(name) {
		return name, nil
	}
	files, err := locate(name)
	if err != nil {
		return "", err
	}
	t, err := topology.Read(files)
	if err != nil {
		return "", err
	}
	return t.Name, nil
}
