package lab

import (
	"context"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"

	"golang.org/x/sys/unix"
)

//go:embed recipe guest
var sources embed.FS

// suites gives the Debian release that ships each version of Xen.
var suites = map[string]string{"4.17": "bookworm", "4.20": "trixie"}

// images are directories in the user's cache.
type images struct{ host, guests, web string }

// Prepare builds the images that Boot would, unless they are cached.
func Prepare(ctx context.Context, options Options) error {
	_, err := buildImages(ctx, options.withDefaults())
	return err
}

func buildImages(ctx context.Context, options Options) (images, error) {
	suite, ok := suites[options.Xen]
	if !ok {
		return images{}, fmt.Errorf("the lab has no Xen %q: choose 4.17 or 4.20", options.Xen)
	}
	host, err := build(ctx, options, "host-"+options.Xen, "recipe/image.sh", nil, suite, options.Xen)
	if err != nil {
		return images{}, err
	}
	inputs, _ := fs.Glob(sources, "guest/*")
	guests, err := build(ctx, options, "guests-"+options.Xen, "recipe/guests.sh", inputs, "../guest", host)
	if err != nil {
		return images{}, err
	}
	inputs, _ = fs.Glob(sources, "recipe/web-*")
	web, err := build(ctx, options, "web-"+options.Xen, "recipe/web.sh", inputs, host, suite)
	return images{host, guests, web}, err
}

// build returns the directory that a recipe made. It runs the recipe only if
// the cache has no result for the same recipe, inputs and arguments.
func build(ctx context.Context, options Options, name, recipe string, inputs []string, args ...string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	cache = filepath.Join(cache, "vcsched-lab")
	key := sha256.New()
	for _, input := range append(inputs, recipe) {
		text, _ := sources.ReadFile(input)
		key.Write(text)
	}
	fmt.Fprint(key, args)
	result := filepath.Join(cache, fmt.Sprintf("%s-%.6x", name, key.Sum(nil)))

	unlock, err := lock(cache, name)
	if err != nil {
		return "", err
	}
	defer func() { _ = unlock() }()
	if _, err := os.Stat(result); err == nil {
		return result, nil
	}

	options.Logf("building %s, once", result)
	scratch, err := os.MkdirTemp(cache, "building-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(scratch)
	if err := os.CopyFS(scratch, sources); err != nil {
		return "", err
	}
	script := exec.CommandContext(ctx, "bash", append([]string{filepath.Join(scratch, recipe)}, args...)...)
	script.Dir = filepath.Join(scratch, "result")
	if err := os.Mkdir(script.Dir, 0o755); err != nil {
		return "", err
	}
	// The mounts of an interrupted build end with its namespace, before scratch is removed.
	script.SysProcAttr = &unix.SysProcAttr{Unshareflags: unix.CLONE_NEWNS, Cloneflags: unix.CLONE_NEWPID}
	if output, err := script.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s", recipe, err, tail(output))
	}
	return result, os.Rename(script.Dir, result)
}

func lock(dir, name string) (unlock func() error, err error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	file, err := os.Create(filepath.Join(dir, name+".lock"))
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX); err != nil {
		file.Close()
		return nil, err
	}
	return file.Close, nil
}

// tail is as much of a log as belongs in an error.
func tail(log []byte) []byte { return log[max(0, len(log)-3000):] }
