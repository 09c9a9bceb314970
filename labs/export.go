package labs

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

// Export writes the files of a built-in lab into a folder, which must be empty
// or missing. A suite is written with each of its labs in a folder below it.
func Export(name, dir string) error {
	if !slices.Contains(builtIn(), name) {
		if _, err := locate(name); errors.Is(err, ErrNotFound) {
			return err
		}
		return notFound(fmt.Sprintf("%q is not a built-in lab; a folder of your own can simply be copied", name))
	}
	info, err := describe(name)
	if err != nil {
		return err
	}
	switch err = export(info, dir); {
	case errors.Is(err, errNotEmpty):
		return fmt.Errorf("%q is not empty; name a new folder", dir)
	case err != nil:
		return fmt.Errorf("cannot export into %q: %w", dir, folder.Cause(err))
	}
	return nil
}

var errNotEmpty = errors.New("not empty")

func export(info Info, dir string) error {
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
	if err := copyBuiltIn(info.Name, dir); err != nil || len(info.Labs) == 0 {
		return err
	}
	return exportCases(info.Labs, dir)
}

func copyBuiltIn(name, dir string) error {
	files, err := fs.Sub(embedded, name)
	if err != nil {
		return err
	}
	return os.CopyFS(dir, files)
}

// exportCases also makes the suite name the copies, since a built-in name would win.
func exportCases(labs []string, dir string) error {
	var renames []string
	for _, lab := range labs {
		if err := copyBuiltIn(lab, filepath.Join(dir, lab)); err != nil {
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
