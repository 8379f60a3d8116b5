#include "fassd/settings/text.h"

#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_FILE_BYTES ((size_t)MIB)
#define NOT_A_CHARACTER 0x110000

struct encoding {
	size_t unit_bytes; /* 1 for UTF-8, 2 for UTF-16, 4 for UTF-32 */
	bool is_big_endian;
};

struct buffer {
	char *data; /* with room for a NUL after `bytes` */
	size_t bytes;
};

/* Takes pipes too, but does not wait for a FIFO that has no writer. */
static int read_file(const char *path, struct buffer *buffer)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	int status = 0;

	if (fd < 0)
		return -errno;
	fcntl(fd, F_SETFL, 0);
	while (status == 0) {
		ssize_t got =
			read(fd, buffer->data + buffer->bytes, MAX_FILE_BYTES + 1 - buffer->bytes);

		if (got == 0)
			break;
		if (got > 0)
			buffer->bytes += (size_t)got;
		else if (errno != EINTR)
			status = -errno;
		if (buffer->bytes > MAX_FILE_BYTES)
			status = -EFBIG;
	}
	close(fd);
	return status;
}

/* The first character is a byte-order mark or ASCII, so its zero bytes tell. */
static struct encoding encoding_of(const struct buffer *buffer)
{
	const unsigned char *byte = (const unsigned char *)buffer->data;
	bool is_long = buffer->bytes >= 4;

	if (buffer->bytes < 2)
		return (struct encoding){1, false};
	if (is_long && !byte[0] && !byte[1] && byte[3])
		return (struct encoding){4, true};
	if ((byte[0] == 0xff && byte[1] == 0xfe) || (byte[0] && !byte[1]))
		return (struct encoding){is_long && !byte[2] && !byte[3] ? 4 : 2, false};
	if ((byte[0] == 0xfe && byte[1] == 0xff) || (!byte[0] && byte[1]))
		return (struct encoding){2, true};
	return (struct encoding){1, false};
}

/* Past the end it returns NOT_A_CHARACTER. */
static uint32_t read_unit(const struct buffer *buffer, struct encoding encoding, size_t *at)
{
	size_t bytes = encoding.unit_bytes;
	uint32_t unit = 0;

	if (buffer->bytes - *at < bytes)
		return NOT_A_CHARACTER;
	for (size_t i = 0; i < bytes; i++) {
		size_t next = *at + (encoding.is_big_endian ? i : bytes - 1 - i);

		unit = unit << 8 | (unsigned char)buffer->data[next];
	}
	*at += bytes;
	return unit;
}

static uint32_t read_character(const struct buffer *buffer, struct encoding encoding, size_t *at)
{
	uint32_t first = read_unit(buffer, encoding, at);

	if (first < 0xd800 || first > 0xdfff)
		return first;

	uint32_t second = read_unit(buffer, encoding, at);

	if (first > 0xdbff || second < 0xdc00 || second > 0xdfff)
		return NOT_A_CHARACTER;
	return 0x10000 + ((first & 0x3ff) << 10 | (second & 0x3ff));
}

static char *write_utf8(uint32_t character, char *to)
{
	static const uint32_t leads[] = {0, 0xc0, 0xe0, 0xf0};
	int more = (character > 0x7f) + (character > 0x7ff) + (character > 0xffff);

	*to++ = (char)(leads[more] | character >> 6 * more);
	while (more--)
		*to++ = (char)(0x80 | (character >> 6 * more & 0x3f));
	return to;
}

/*
 * Not through iconv(3), whose modules most boards lack. After -EILSEQ, `buffer` holds the part that
 * could be converted.
 */
static int convert(struct encoding encoding, struct buffer *buffer)
{
	char *converted = malloc(2 * buffer->bytes + 1);
	char *to = converted;
	int status = 0;

	if (!converted)
		return -ENOMEM;
	for (size_t at = 0; status == 0 && at < buffer->bytes;) {
		uint32_t character = read_character(buffer, encoding, &at);

		if (character >= NOT_A_CHARACTER)
			status = -EILSEQ;
		else
			to = write_utf8(character, to);
	}
	free(buffer->data);
	*buffer = (struct buffer){converted, (size_t)(to - converted)};
	return status;
}

static void simplify(char *text)
{
	static const struct {
		const char *from;
		char to; /* or NUL for nothing */
	} changes[] = {
		{"\r\r\n", '\n'}, {"\r\n", '\n'},  {"\r", '\n'},    {"\ufeff", 0},
		{"\u200b", 0},	  {"\u00a0", ' '}, {"\u202f", ' '},
	};
	char *to = text;

	while (*text) {
		size_t i = 0;

		while (i < ARRAY_SIZE(changes) &&
		       strncmp(text, changes[i].from, strlen(changes[i].from)) != 0)
			i++;
		if (i == ARRAY_SIZE(changes)) {
			*to++ = *text++;
			continue;
		}
		text += strlen(changes[i].from);
		if (changes[i].to)
			*to++ = changes[i].to;
	}
	*to = '\0';
}

static unsigned last_line(const char *text)
{
	unsigned line = 1;

	for (; *text; text++)
		line += *text == '\n';
	return line;
}

static int decode(const char *path, struct buffer *buffer, struct error *error)
{
	struct encoding encoding = encoding_of(buffer);
	int status = encoding.unit_bytes > 1 ? convert(encoding, buffer) : 0;

	if (status == -ENOMEM)
		return error_set(error, status, "%s: out of memory", path);

	const char *nul = memchr(buffer->data, 0, buffer->bytes);

	buffer->data[buffer->bytes] = '\0';
	simplify(buffer->data);
	if (nul || status < 0)
		return error_set(error, -EILSEQ, "%s:%u: this is not plain text; save it as UTF-8",
				 path, last_line(buffer->data));
	return 0;
}

int text_read(const char *path, char **text, struct error *error)
{
	struct buffer buffer = {.data = malloc(MAX_FILE_BYTES + 1)};
	int status = buffer.data ? read_file(path, &buffer) : -ENOMEM;

	if (status == 0)
		status = decode(path, &buffer, error);
	else if (status == -EFBIG)
		error_set(error, status, "%s: larger than 1 MiB, so it is not a settings file",
			  path);
	else
		error_set(error, status, "%s: %s", path, strerror(-status));
	if (status == 0)
		*text = buffer.data;
	else
		free(buffer.data);
	return status;
}
