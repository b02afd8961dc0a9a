package redistest

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"time"

	"github.com/moby/moby/client"
	"github.com/testcontainers/testcontainers-go"
)

const (
	officialImage = "redis:7.4-alpine"
	localRepo     = "gorge-test-redis"
	pullPatience  = 10 * time.Second // for the registry's first answer
)

// obtainImage returns the name of a Redis image that the engine now holds.
func obtainImage(ctx context.Context, provider *testcontainers.DockerProvider) (string, error) {
	image, buildErr := buildImage(ctx, provider)
	if buildErr == nil {
		return image, nil
	}
	if err := pullImage(ctx, provider.Client()); err != nil {
		return "", errors.Join(fmt.Errorf("building one: %w", buildErr), fmt.Errorf("pulling %s: %w", officialImage, err))
	}
	return officialImage, nil
}

// pullImage tries once, where testcontainers would retry for minutes.
func pullImage(ctx context.Context, api client.APIClient) error {
	if _, err := api.ImageInspect(ctx, officialImage); err == nil {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	impatience := time.AfterFunc(pullPatience, cancel)
	progress, err := api.ImagePull(ctx, officialImage, client.ImagePullOptions{})
	impatience.Stop()
	if err != nil {
		return err
	}
	return progress.Wait(ctx)
}

// buildImage packs the host's redis-server and its libraries, unless an earlier run has.
func buildImage(ctx context.Context, provider *testcontainers.DockerProvider) (string, error) {
	path, version, err := hostRedis()
	if err != nil {
		return "", err
	}
	image := localRepo + ":" + version
	if _, err := provider.Client().ImageInspect(ctx, image); err == nil {
		return image, nil
	}
	archive, err := buildContext(path)
	if err != nil {
		return "", err
	}
	return provider.BuildImage(ctx, &testcontainers.ContainerRequest{FromDockerfile: testcontainers.FromDockerfile{
		ContextArchive: archive, Repo: localRepo, Tag: version, KeepImage: true,
	}})
}

var libraryPattern = regexp.MustCompile(`(/\S+) \(0x`)

func buildContext(server string) (io.ReadSeeker, error) {
	libraries, err := exec.Command("ldd", server).Output()
	if err != nil {
		return nil, fmt.Errorf("ldd %s: %w", server, err)
	}
	sources := map[string]string{"root/usr/bin/redis-server": server}
	for _, found := range libraryPattern.FindAllStringSubmatch(string(libraries), -1) {
		sources["root"+found[1]] = found[1]
	}
	files := map[string][]byte{"Dockerfile": []byte("FROM scratch\nCOPY root /\nENTRYPOINT [\"redis-server\"]\n")}
	for name, source := range sources {
		if files[name], err = os.ReadFile(source); err != nil {
			return nil, err
		}
	}
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for name, content := range files {
		if err := w.WriteHeader(&tar.Header{Name: name, Mode: 0o755, Size: int64(len(content))}); err != nil {
			return nil, err
		}
		if _, err := w.Write(content); err != nil {
			return nil, err
		}
	}
	if err := w.Close(); err != nil {
		return nil, err
	}
	return bytes.NewReader(archive.Bytes()), nil
}
