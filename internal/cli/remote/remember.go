package remote

import (
	"errors"
	"io/fs"
	"net/http"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
	"github.com/vcsched/vcsched/internal/wire/mtls"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// RememberedPath is the file of the credentials that commands use by default.
func RememberedPath() string {
	dir, err := os.UserConfigDir()
	if account, unknown := user.Current(); err != nil && unknown == nil {
		dir = filepath.Join(account.HomeDir, ".config")
	}
	return filepath.Join(dir, "vcsched", membership.CredentialsFile)
}

// Remember makes credentials the default. Other ones that were are kept, at the path that it returns.
func Remember(file pki.File) (former string, err error) {
	path := RememberedPath()
	if old, err := pki.ReadFile(path); err == nil && old.Key != file.Key {
		if former, err = Forget(); err != nil {
			return "", err
		}
	}
	return former, pki.WriteSecret(path, file.Encode())
}

// Forget leaves no credentials as the default. They are kept, at the path that it returns.
func Forget() (former string, err error) {
	path := RememberedPath()
	former = strings.TrimSuffix(path, ".pem") + time.Now().Format("-20060102-150405.000") + ".pem"
	return former, os.Rename(path, former)
}

// RememberLink makes a controller's own credentials the default, unless there is one.
func RememberLink(target string) error {
	target, err := filepath.Abs(target)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(RememberedPath()), 0o700)
	}
	if err == nil {
		err = os.Symlink(target, RememberedPath())
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}

// upkeep renews a person's credentials, and notes where the controllers are, as a by-product of requests.
// Its own failures wait for the next time.
type upkeep struct {
	next http.RoundTripper
	path string
	file pki.File
	once sync.Once
}

func (u *upkeep) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := u.next.RoundTrip(request)
	if err == nil && response.StatusCode == http.StatusOK {
		u.once.Do(func() { u.refresh(request, response) })
	}
	return response, err
}

func (u *upkeep) refresh(request *http.Request, response *http.Response) {
	fresh := u.file
	if controllers := strings.Fields(response.Header.Get(membership.ControllersHeader)); len(controllers) > 0 {
		fresh.Controllers = controllers
	}
	// The controller shows another CA once that has been replaced.
	if fresh.DueForRenewal(time.Now()) || !slices.ContainsFunc(response.TLS.PeerCertificates, fresh.Authority.Equal) {
		cluster := vcschedv1connect.NewMembershipServiceClient(&http.Client{Transport: u.next}, mtls.BaseURL)
		renewal, _ := cluster.Renew(request.Context(), &pb.RenewRequest{})
		if renewed, err := fresh.Renewed(renewal.GetCertificate(), renewal.GetAuthorityCertificate()); err == nil {
			fresh.Credentials = renewed
		}
	}
	if fresh.Credentials == u.file.Credentials && slices.Equal(fresh.Controllers, u.file.Controllers) {
		return
	}
	// Replacing the file would change its owner, or undo a link.
	if info, err := os.Lstat(u.path); err == nil && info.Mode().IsRegular() && info.Sys().(*syscall.Stat_t).Uid == uint32(os.Getuid()) {
		_ = pki.WriteSecret(u.path, fresh.Encode())
	}
}
