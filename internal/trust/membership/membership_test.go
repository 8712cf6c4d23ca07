package membership

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/pki"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

// rig is the leader c1 of a cluster that expects three controllers, and has the agents h1 and h2.
type rig struct {
	*Service
	first  *Enrolment
	agents []*Enrolment
	token  pki.JoinToken
}

func newRig(t testing.TB) rig {
	founding, err := NewFounding(nil, 3)
	check(t, err)
	controllers, err := founding.Enrol(identity.Controller, "192.0.2.1:7470", "c1")
	check(t, err)
	r := rig{first: controllers[0]}
	r.agents, err = founding.Enrol(identity.Agent, "", "h1", "h2")
	check(t, err)
	r.token, err = founding.Invite(time.Hour)
	check(t, err)
	storage := consensus.MemoryStorage()
	check(t, founding.Commit(storage, r.first, nil))
	_, transport := raft.NewInmemTransport("192.0.2.1:7470")
	log, err := consensus.Open(consensus.Config{Name: "c1", Storage: storage, Transport: transport})
	check(t, err)
	t.Cleanup(func() { _ = log.Close() })
	for !log.IsLeader() {
		time.Sleep(10 * time.Millisecond)
	}
	r.Service = &Service{Self: r.first.Credentials(), Log: log, Reports: NewReports(func() *pb.Trust { return log.State().Trust })}
	return r
}

func (r rig) apply(secret []byte, name string, asAgent bool) (*pb.JoinResponse, error) {
	request := &pb.JoinRequest{Secret: secret, Name: name, ControllerKey: pki.NewKey().PublicDER(), ControllerAddress: "192.0.2.9:7470"}
	if asAgent {
		request.AgentKey = pki.NewKey().PublicDER()
	}
	return r.Join(context.Background(), request)
}

func TestTokensFillTheSeatsAndNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		created, err := r.CreateToken(t.Context(), &pb.CreateTokenRequest{})
		check(t, err)
		agentsOnly, _ := pki.ParseJoinToken(created.Token)
		for i, secret := range [][]byte{agentsOnly.Secret, r.token.Secret, r.token.Secret, r.token.Secret} {
			response, err := r.apply(secret, "x"+strings.Repeat("x", i), true)
			check(t, err)
			if want := i == 1 || i == 2; (response.ControllerCertificate != nil) != want || (response.Authority != nil) != want || response.AgentCertificate == nil {
				t.Errorf("applicant %d: a controller should be %v", i, want)
			}
		}
		_, err = r.apply(r.token.Secret, "late", false)
		wantError(t, err, "has all 3")
		_, err = r.RemoveController(t.Context(), &pb.RemoveControllerRequest{Name: "xx"})
		check(t, err)
		for _, count := range []uint32{1, 3} {
			_, err = r.ExpectControllers(t.Context(), &pb.ExpectControllersRequest{Count: count})
			check(t, err)
		}
		_, err = r.apply(r.token.Secret, "late", false)
		wantError(t, err, "admits only agents")
	})
}

func TestAJoinCanBeRepeatedOnlyWithATokenAsStrong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		request := &pb.JoinRequest{Secret: r.token.Secret, Name: "c2", ControllerKey: pki.NewKey().PublicDER(), ControllerAddress: "192.0.2.2:7470"}
		for range 2 {
			if response, err := r.Join(t.Context(), request); err != nil || response.ControllerCertificate == nil || len(r.Log.State().Events) != 1 {
				t.Errorf("got %v, and the events %v", err, r.Log.State().Events)
			}
		}
		created, _ := r.CreateToken(t.Context(), &pb.CreateTokenRequest{})
		agentsOnly, _ := pki.ParseJoinToken(created.Token)
		request.Secret = agentsOnly.Secret
		_, err := r.Join(t.Context(), request)
		wantError(t, err, "admits only agents")
	})
}

func TestJoinRefuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		revision := r.Log.State().Revision
		for name, want := range map[string]string{"h1": "is taken", "c1": "is taken", "-rf": "not allowed", "a\nb": "not allowed", "": "not allowed"} {
			_, err := r.apply(r.token.Secret, name, true)
			wantError(t, err, want)
		}
		_, err := r.Join(t.Context(), &pb.JoinRequest{Secret: r.token.Secret, Name: "twin", AgentKey: r.agents[0].Credentials().PrivateKey().PublicDER()})
		wantError(t, err, "used before")
		_, err = r.apply(nil, "new", true)
		wantError(t, err, "mistyped")
		if r.Log.State().Revision != revision {
			t.Error("a refusal changed the log")
		}

		created, err := r.CreateToken(t.Context(), &pb.CreateTokenRequest{Lifetime: durationpb.New(time.Second)})
		check(t, err)
		brief, _ := pki.ParseJoinToken(created.Token)
		time.Sleep(2 * time.Second)
		_, err = r.apply(brief.Secret, "new", true)
		wantError(t, err, "expired")
		_, err = r.RevokeTokens(t.Context(), &pb.RevokeTokensRequest{})
		check(t, err)
		_, err = r.apply(r.token.Secret, "new", true)
		wantError(t, err, "revoked")
	})
}

func TestAnAgentSpeaksForItsOwnHostAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		h1 := r.agents[0]
		open := func(signer *Enrolment, host string) (*pb.Report, error) {
			message, err := signer.Seal(&pb.Report{Host: host, Age: durationpb.New(time.Second)}, 0)
			check(t, err)
			return r.Reports.Open(message, time.Second)
		}
		if report, err := open(h1, "h1"); err != nil || report.Age.AsDuration() != 2*time.Second {
			t.Errorf("got %v, %v", report, err)
		}
		_, err := open(h1, "h2")
		wantError(t, err, `"h1" reported for host "h2"`)
		posing := *h1.Credentials()
		posing.Name = "h2"
		_, err = open(&Enrolment{credentials: &posing}, "h2")
		wantError(t, err, "did not sign it")
		check(t, r.Log.Update(t.Context(), func(edit *consensus.Edit) error {
			ForgetHost(edit, "h1")
			return nil
		}))
		_, err = open(h1, "h1")
		wantError(t, err, "not a member")
	})
}

func TestRotationNeverLeavesAReportingHostDeaf(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		go r.Run(t.Context())
		old := r.first.Trust().GossipKeys[0]
		_, err := r.RotateGossipKey(t.Context(), &pb.RotateGossipKeyRequest{})
		check(t, err)
		// h1 learns at once, and h2 only every 30 s.
		for second := 1; r.Log.State().Trust.Rotation != pb.Rotation_ROTATION_UNSPECIFIED; second++ {
			for i, agent := range r.agents {
				if i == 0 || second%30 == 0 {
					_, _ = agent.Learn(ForHosts(r.Log.State().Trust))
				}
				message, _ := agent.Seal(&pb.Report{Host: agent.Credentials().Name}, agent.Trust().Version)
				_, err := r.Reports.Open(message, 0)
				check(t, err)
			}
			time.Sleep(time.Second)
			rings := [][][]byte{r.Log.State().Trust.GossipKeys, r.agents[0].Trust().GossipKeys, r.agents[1].Trust().GossipKeys}
			for _, sender := range rings {
				for _, receiver := range rings {
					if !slices.ContainsFunc(receiver, func(key []byte) bool { return bytes.Equal(key, sender[0]) }) || second > 100 {
						t.Fatalf("after %d s, a node cannot read another, or the rotation is stuck", second)
					}
				}
			}
		}
		if keys := r.Log.State().Trust.GossipKeys; len(keys) != 1 || bytes.Equal(keys[0], old) {
			t.Error("the old key is still in use")
		}
	})
}

func TestEnrolmentOnDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		enrolment, dir := newRig(t).first, t.TempDir()
		if _, err := Load(dir); !errors.Is(err, ErrNotEnrolled) {
			t.Errorf("an empty directory: %v", err)
		}
		check(t, enrolment.Save(dir))
		newer := proto.CloneOf(enrolment.Trust())
		older := proto.CloneOf(newer)
		newer.Version, newer.Revoked = newer.Version+1, [][]byte{{1}}
		for _, trust := range []*pb.HostTrust{newer, older} {
			_, err := enrolment.Learn(trust)
			check(t, err)
		}
		loaded, err := Load(dir)
		check(t, err)
		if !proto.Equal(loaded.Trust(), newer) || loaded.Credentials().Peer != enrolment.Credentials().Peer || loaded.Address != enrolment.Address || loaded.Authority() == nil {
			t.Errorf("loaded %+v", loaded)
		}
		check(t, os.Remove(filepath.Join(dir, nodeCopy)))
		for content, want := range map[string]string{`{"format": 3, "novelty": 1}`: "upgrade vcsched", `{"format": 1, "tru`: "damaged", "": "damaged"} {
			check(t, os.WriteFile(filepath.Join(dir, nodeFile), []byte(content), 0o600))
			_, err := Load(dir)
			wantError(t, err, want)
		}
	})
}

func FuzzOpenReport(f *testing.F) {
	founding, _ := NewFounding(nil, 1)
	agents, _ := founding.Enrol(identity.Agent, "", "h1")
	reports := NewReports(func() *pb.Trust { return founding.state.Trust })
	body, _ := proto.Marshal(&pb.Report{Host: "h1", Age: durationpb.New(time.Second), Vms: []*pb.VMReport{{Name: "web"}}})
	f.Add(body, true)
	f.Add(agents[0].Credentials().SealReport(1, body), false)
	f.Fuzz(func(t *testing.T, message []byte, sign bool) {
		if sign {
			message = agents[0].Credentials().SealReport(1, message)
		}
		if report, err := reports.Open(message, time.Second); err == nil && (report.Host != "h1" || report.Age.AsDuration() < time.Second) {
			t.Errorf("accepted %v", report)
		}
	})
}

func FuzzApplicant(f *testing.F) {
	founding, _ := NewFounding(nil, 3)
	token, _ := founding.Invite(time.Hour)
	f.Add("h1", "192.0.2.1:7470", pki.NewKey().PublicDER())
	offTheCurve := pki.NewKey().PublicDER()
	offTheCurve[len(offTheCurve)-1]++
	f.Add("h1", "192.0.2.1:7470", offTheCurve)
	f.Fuzz(func(t *testing.T, name, address string, key []byte) {
		_ = revise(&pb.State{Trust: founding.state.Trust}, func(trust *pb.Trust) error {
			members, err := applicants(trust, &pb.JoinRequest{Secret: token.Secret, Name: name, ControllerKey: key, ControllerAddress: address})
			if err != nil || admit(trust, members[0]) != nil {
				return nil
			}
			if _, err := certify(founding.authority, founding.ClusterID(), members[0]); err != nil || strings.ContainsAny(name+address, " \t\r\n\x1b;&|$`'\"") {
				t.Errorf("admitted %q at %q: %v", name, address, err)
			}
			return nil
		})
	})
}
