package runner

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/labs/internal/folder"
)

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

func (cat Catalog) export(name string, labs []string, dir string) error {
	// Only a path that exists tells where its links and its ".." lead.
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return err
	}
	if entries, err := os.ReadDir(dir); err != nil {
		return err
	} else if len(entries) > 0 {
		return errNotEmpty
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
