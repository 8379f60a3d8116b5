#include "libnandio/image.h"

#include "common/units.h"
#include "common/util.h"
#include "libnandio/lock.h"
#include "libnandio/rng.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#define MAGIC "FASSCHIP"
#define VERSION 1
#define SCRATCH_DIRECTORY "/var/tmp"

/* Other programs may read a named file, so it is filled with 0xFF as long as that is quick. */
#define MAX_FILLED_BYTES (256 * MIB)

#define TRAILER_SPARSE 1U

/* Little-endian. Every version ends with `version` and `magic`. */
struct trailer {
	char model[16];
	uint32_t page_bytes;
	uint32_t pages_per_block;
	uint32_t blocks;
	uint32_t endurance;
	uint32_t flags;
	uint32_t version;
	char magic[8];
};

#define RECORD_BAD 1U
#define RECORD_BROKEN 2U
#define RECORD_ROTTEN 4U

/* Little-endian. All zeros is a new block. */
struct record {
	uint32_t erases;
	uint8_t next_page;
	uint8_t rotten_page;
	uint8_t flags;
	uint8_t unused;
};

_Static_assert(sizeof(struct trailer) == 48 && sizeof(struct record) == 8, "the file format");

static uint64_t main_bytes(const struct image *image)
{
	return (uint64_t)image->blocks * model_block_bytes(image->model);
}

/* The trailer lies where the record after the last would. */
static off_t record_offset(const struct image *image, uint32_t block)
{
	return (off_t)(main_bytes(image) + (uint64_t)block * sizeof(struct record));
}

static int read_status(ssize_t moved, size_t wanted)
{
	if (moved < 0)
		return -errno;
	return (size_t)moved == wanted ? 0 : -EIO;
}

static int write_status(ssize_t moved, size_t wanted)
{
	if (moved < 0)
		return -errno;
	return (size_t)moved == wanted ? 0 : -ENOSPC;
}

int image_load(const struct image *image, uint32_t block, struct image_block *record)
{
	struct record raw = {0};
	ssize_t moved = pread(image->fd, &raw, sizeof(raw), record_offset(image, block));

	*record = (struct image_block){
		.erases = le32toh(raw.erases),
		.next_page = raw.next_page,
		.rotten_page = raw.rotten_page,
		.has_rotten_page = raw.flags & RECORD_ROTTEN,
		.is_bad = raw.flags & RECORD_BAD,
		.is_broken = raw.flags & RECORD_BROKEN,
	};
	return read_status(moved, sizeof(raw));
}

int image_save(const struct image *image, uint32_t block, const struct image_block *record)
{
	struct record raw = {
		.erases = htole32(record->erases),
		.next_page = record->next_page,
		.rotten_page = record->rotten_page,
		.flags = (uint8_t)((record->is_bad ? RECORD_BAD : 0) |
				   (record->is_broken ? RECORD_BROKEN : 0) |
				   (record->has_rotten_page ? RECORD_ROTTEN : 0)),
	};

	return write_status(pwrite(image->fd, &raw, sizeof(raw), record_offset(image, block)),
			    sizeof(raw));
}

bool image_is_hole(const struct image *image, uint64_t offset, size_t bytes)
{
	return image->is_sparse &&
	       lseek(image->fd, (off_t)offset, SEEK_DATA) >= (off_t)(offset + bytes);
}

unsigned image_erased_parts(struct image *image, size_t bytes, struct iovec *parts)
{
	unsigned count = 0;

	for (size_t at = 0; at < bytes; at += sizeof(image->erased))
		parts[count++] =
			(struct iovec){image->erased, MIN(bytes - at, sizeof(image->erased))};
	return count;
}

static int save_trailer(const struct image *image)
{
	struct trailer trailer = {
		.page_bytes = htole32(image->model->page_bytes),
		.pages_per_block = htole32(image->model->pages_per_block),
		.blocks = htole32(image->blocks),
		.endurance = htole32(image->endurance),
		.flags = htole32(image->is_sparse ? TRAILER_SPARSE : 0),
		.version = htole32(VERSION),
	};

	memcpy(trailer.model, image->model->name, strlen(image->model->name));
	memcpy(trailer.magic, MAGIC, sizeof(trailer.magic));
	return write_status(
		pwrite(image->fd, &trailer, sizeof(trailer), record_offset(image, image->blocks)),
		sizeof(trailer));
}

/* Selection sampling: every set of that many blocks is as likely as any other. */
static int mark_factory_bad(const struct image *image, const struct sim_options *options)
{
	struct rng rng = {~options->seed};
	uint32_t left = options->factory_bad;
	int status = 0;

	for (uint32_t block = 0; left > 0 && status == 0; block++) {
		if (rng_below(&rng, image->blocks - block) < left) {
			status = image_save(image, block, &(struct image_block){.is_bad = true});
			left--;
		}
	}
	return status;
}

static int fill(struct image *image)
{
	struct iovec parts[IMAGE_MAX_PARTS];

	for (uint64_t at = 0; at < main_bytes(image); at += MODEL_MAX_BLOCK_BYTES) {
		size_t bytes = (size_t)MIN(main_bytes(image) - at, MODEL_MAX_BLOCK_BYTES);
		int count = (int)image_erased_parts(image, bytes, parts);
		int status = write_status(pwritev(image->fd, parts, count, (off_t)at), bytes);

		if (status < 0)
			return status;
	}
	image->is_sparse = false;
	return save_trailer(image);
}

/* The trailer comes first, so that the file is a chip even if the rest is cut short. */
static int make_blank(struct image *image, const struct device *device, const char *name,
		      struct error *error)
{
	int status = device_new_geometry(&device->sim, &image->model, &image->blocks, error);

	if (status < 0)
		return status;
	image->endurance = device->sim.endurance ? device->sim.endurance : image->model->endurance;
	image->is_sparse = true;
	image->is_new = true;
	status = save_trailer(image);
	if (status == 0)
		status = mark_factory_bad(image, &device->sim);
	if (status == 0 && device->target[0] && main_bytes(image) <= MAX_FILLED_BYTES)
		status = fill(image);
	if (status < 0)
		return error_set(error, status, "cannot make a chip of %s for %s: %s",
				 units_size(main_bytes(image)).text, name, strerror(-status));
	return 0;
}

static bool take_trailer(struct image *image, const struct trailer *trailer, off_t offset)
{
	if (!memchr(trailer->model, '\0', sizeof(trailer->model)))
		return false;
	image->model = model_find(trailer->model);
	image->blocks = le32toh(trailer->blocks);
	image->endurance = le32toh(trailer->endurance);
	image->is_sparse = le32toh(trailer->flags) & TRAILER_SPARSE;
	return image->model && image->blocks > 0 && image->endurance > 0 &&
	       le32toh(trailer->page_bytes) == image->model->page_bytes &&
	       le32toh(trailer->pages_per_block) == image->model->pages_per_block &&
	       offset == record_offset(image, image->blocks);
}

static int load_trailer(struct image *image, const char *path, struct error *error)
{
	struct trailer trailer;
	struct stat file;

	if (fstat(image->fd, &file) < 0)
		return error_set(error, -errno, "cannot examine %s: %s", path, strerror(errno));

	off_t offset = file.st_size - (off_t)sizeof(trailer);

	if (!S_ISREG(file.st_mode) || offset < 0 ||
	    pread(image->fd, &trailer, sizeof(trailer), offset) != (ssize_t)sizeof(trailer) ||
	    memcmp(trailer.magic, MAGIC, sizeof(trailer.magic)) != 0)
		return error_set(error, -EMEDIUMTYPE,
				 "%s exists and is not a simulated chip; "
				 "name a file that does not exist yet",
				 path);
	if (le32toh(trailer.version) > VERSION)
		return error_set(error, -EMEDIUMTYPE,
				 "%s is a simulated chip of version %u, from a newer FASS; "
				 "upgrade, or name another file",
				 path, le32toh(trailer.version));
	if (le32toh(trailer.version) != VERSION || !take_trailer(image, &trailer, offset))
		return error_set(error, -EMEDIUMTYPE,
				 "%s is a damaged simulated chip; remove it to get a blank one",
				 path);
	return 0;
}

static int open_existing(struct image *image, const struct device *device, const char *name,
			 struct error *error)
{
	const struct sim_options *options = &device->sim;
	const char *path = device->target;

	image->fd = open(path, O_RDWR | O_NOCTTY | O_CLOEXEC);
	if (image->fd < 0)
		return error_set(error, -errno, "cannot open %s for writing: %s", path,
				 strerror(errno));

	int status = lock_take(image->fd, name, error);

	if (status == 0)
		status = load_trailer(image, path, error);
	if (status < 0)
		return status;
	if ((options->model && options->model != image->model) ||
	    (options->size_bytes && options->size_bytes != main_bytes(image)))
		return error_set(error, -EMEDIUMTYPE,
				 "%s was made with chip=%s and a size of %s; "
				 "leave out size and chip, or remove it to get a blank chip",
				 path, image->model->name, units_size(main_bytes(image)).text);
	if (options->endurance)
		image->endurance = options->endurance;
	return 0;
}

static int open_named(struct image *image, const struct device *device, const char *name,
		      struct error *error)
{
	image->fd = open(device->target, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	if (image->fd < 0 && errno == EEXIST)
		return open_existing(image, device, name, error);
	if (image->fd < 0)
		return error_set(error, -errno, "cannot create %s: %s", device->target,
				 strerror(errno));

	int status = lock_take(image->fd, name, error);

	if (status == 0)
		status = make_blank(image, device, name, error);
	if (status < 0)
		unlink(device->target);
	return status;
}

static int open_unnamed(struct image *image, const struct device *device, const char *name,
			struct error *error)
{
	char path[] = SCRATCH_DIRECTORY "/fass-chip-XXXXXX";
	struct statfs system;

	image->fd = mkostemp(path, O_CLOEXEC);
	if (image->fd < 0)
		return error_set(error, -errno,
				 "cannot create a simulated chip in " SCRATCH_DIRECTORY
				 ": %s; name a file elsewhere with sim:FILE",
				 strerror(errno));
	unlink(path);
	if (fstatfs(image->fd, &system) == 0 &&
	    ((uint32_t)system.f_type == TMPFS_MAGIC || (uint32_t)system.f_type == RAMFS_MAGIC))
		return error_set(error, -EMEDIUMTYPE,
				 SCRATCH_DIRECTORY
				 " is in RAM, where a simulated chip would save "
				 "no memory; name a file on a disk with sim:FILE");
	return make_blank(image, device, name, error);
}

int image_open(struct image *image, const struct device *device, const char *name,
	       struct error *error)
{
	*image = (struct image){.fd = -1};
	memset(image->erased, 0xff, sizeof(image->erased));

	int status = device->target[0] ? open_named(image, device, name, error)
				       : open_unnamed(image, device, name, error);

	if (status == 0)
		posix_fadvise(image->fd, 0, 0, POSIX_FADV_RANDOM);
	else if (image->fd >= 0)
		close(image->fd);
	return status;
}

int image_adopt(struct image *image, int fd, const char *name, struct error *error)
{
	*image = (struct image){.fd = fd};
	memset(image->erased, 0xff, sizeof(image->erased));
	return load_trailer(image, name, error);
}
