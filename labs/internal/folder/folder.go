// Package folder finds a lab's files, embedded or on disk, and reads nothing
// that lies outside the lab's folder.
package folder

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// SuiteFile makes a folder that has no topology a suite of labs.
const SuiteFile = "suite.yml"

// A Folder holds one lab, or one suite.
type Folder struct {
	// Topology is the name of the containerlab file within a lab's folder.
	Topology string

	files fs.FS
	label string
}

// New finds the one topology among files. Messages call the folder label.
func New(files fs.FS, label string) (Folder, error) {
	entries, err := fs.ReadDir(files, ".")
	if err != nil {
		return Folder{}, fmt.Errorf("reading %q: %w", label, Cause(err))
	}
	var found, templates []string
	for _, entry := range entries {
		switch name := entry.Name(); {
		case !isTopology(name):
		case path.Ext(name) == ".gotmpl":
			templates = append(templates, name)
		default:
			found = append(found, name)
		}
	}
	if len(found) == 0 {
		if _, err := fs.Stat(files, SuiteFile); err == nil {
			return Folder{files: files, label: label}, nil
		}
		found = templates
	}
	switch len(found) {
	case 0:
		return Folder{}, fmt.Errorf("%q is not a lab: it holds no NAME.clab.yml", label)
	case 1:
		return Folder{Topology: found[0], files: files, label: label}, nil
	}
	return Folder{}, fmt.Errorf("%q holds %d topologies; name one, such as %q", label, len(found), path.Join(label, found[0]))
}

// IsSuite reports whether the folder holds a SuiteFile in place of a topology.
func (f Folder) IsSuite() bool { return f.Topology == "" }

// Open opens a folder on disk, given its path or that of its topology.
func Open(name string) (Folder, error) {
	info, err := os.Stat(name)
	switch {
	case err != nil:
		return Folder{}, fmt.Errorf("cannot open %q: %w", name, Cause(err))
	case info.IsDir():
		return New(confined(name), name)
	}
	dir, file := filepath.Split(name)
	dir = Join(dir, ".")
	f := Folder{Topology: file, files: confined(dir), label: dir}
	// containerlab takes a file of any name.
	if text, _ := f.Read(file); !isTopology(name) && !topologyKey.Match(text) {
		return Folder{}, fmt.Errorf("%q is not a lab; name a folder, or the NAME.clab.yml in it", name)
	}
	return f, nil
}

var topologyKey = regexp.MustCompile(`(?m)^topology:`)

// Path returns where a file of a folder on disk is.
func (f Folder) Path(file string) string { return path.Join(f.label, file) }

// OnDisk returns the folder's absolute path, without links, or "" for a built-in lab.
func (f Folder) OnDisk() (string, error) {
	dir, ok := f.files.(confined)
	if !ok {
		return "", nil
	}
	if !filepath.IsAbs(string(dir)) {
		current, err := os.Getwd()
		if err != nil {
			return "", err
		}
		dir = confined(current+"/") + dir // filepath.Abs would drop a ".." with the link before it
	}
	return filepath.EvalSymlinks(string(dir))
}

// Has reports whether anything of that name is in the folder.
func (f Folder) Has(name string) bool {
	_, err := fs.Stat(f.files, path.Clean(name))
	return !errors.Is(err, fs.ErrNotExist)
}

// List returns the sorted names of the files in one of the folder's own, if it is one.
func (f Folder) List(dir string) (names []string, ok bool) {
	entries, err := fs.ReadDir(f.files, path.Clean(dir))
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err == nil
}

// Join is filepath.Join, except where that would name another place: after a
// symbolic link, ".." is the parent of the link's target.
func Join(dir, name string) string {
	short, long := filepath.Join(dir, name), cmp.Or(dir, ".")+"/"+name
	meant, err := filepath.EvalSymlinks(long)
	if err != nil {
		return short
	}
	if found, _ := filepath.EvalSymlinks(short); found != meant {
		return meant
	}
	return short
}

// confined is a directory out of which not even a symbolic link leads.
type confined string

// Open does not wait for a writer if the file is a pipe.
func (dir confined) Open(name string) (fs.File, error) {
	root, err := os.OpenRoot(string(dir))
	if err != nil {
		return nil, err
	}
	defer func() { _ = root.Close() }()
	file, err := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err == nil {
		return file, nil
	}
	// Of the refusals, this one alone is not the kernel's.
	if _, kernel := errors.AsType[syscall.Errno](err); !kernel {
		err = errors.New("a symbolic link is absolute or leads out of the lab's folder")
	}
	return nil, err
}

// isTopology passes over hidden files, such as those that macOS adds to copies.
func isTopology(name string) bool {
	return !strings.HasPrefix(filepath.Base(name), ".") &&
		(strings.HasSuffix(name, ".clab.yml") || strings.HasSuffix(name, ".clab.yaml") || strings.HasSuffix(name, ".clab.gotmpl"))
}

// Name returns what messages call one of the folder's files.
func (f Folder) Name(file string) string {
	name := f.Path(file)
	if quoted := strconv.Quote(name); quoted != `"`+name+`"` {
		return quoted
	}
	return name
}

// Read returns a file's contents, cut one byte past what yamlfile accepts.
func (f Folder) Read(name string) ([]byte, error) {
	if !filepath.IsLocal(name) {
		return nil, fmt.Errorf("%s is not inside the lab's folder", yamlfile.Quote(name))
	}
	data, err := f.read(path.Clean(name))
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", f.Name(name), Cause(err))
	}
	return data, nil
}

func (f Folder) read(name string) ([]byte, error) {
	file, err := f.files.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("it is not an ordinary file")
	}
	return io.ReadAll(io.LimitReader(file, yamlfile.MaxSize+1))
}

// Parse reads one of the folder's YAML files.
func (f Folder) Parse(name string) (*yamlfile.File, error) {
	data, err := f.Read(name)
	if err != nil {
		return nil, err
	}
	return yamlfile.Parse(f.Name(name), data)
}

// Cause drops the path from an error, for messages that have given it already.
func Cause(err error) error {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return inner.Err
	}
	return err
}
