/* As much JSON as cbtc_client.h needs. Nothing here is for its users. */
#ifndef CBTC_JSON_H
#define CBTC_JSON_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CBTC_MAX_PATH 5 /* safe_side, receive, kind, device, field */
#define CBTC_MAX_NESTING 32

/* ---- Buffers ---- */

typedef struct {
    char *data;
    size_t size, capacity;
    int failed; /* something could not be added since it was last cleared */
} cbtc_buffer;

static inline void cbtc_clear(cbtc_buffer *buffer)
{
    buffer->size = 0;
    buffer->failed = 0;
}

static inline int cbtc_reserve(cbtc_buffer *buffer, size_t more)
{
    if (buffer->size + more <= buffer->capacity)
        return 1;
    size_t capacity = 2 * buffer->size + more;
    char *data = (char *)realloc(buffer->data, capacity);
    if (!data) {
        buffer->failed = 1;
        return 0;
    }
    buffer->data = data;
    buffer->capacity = capacity;
    return 1;
}

static inline void cbtc_append(cbtc_buffer *buffer, const void *data, size_t size)
{
    if (size == 0 || !cbtc_reserve(buffer, size))
        return;
    memcpy(buffer->data + buffer->size, data, size);
    buffer->size += size;
}

static inline void cbtc_append_text(cbtc_buffer *buffer, const char *text)
{
    cbtc_append(buffer, text, strlen(text));
}

/* ---- Tables: a JSON object as a list of its values, sorted by the keys that lead to each ---- */

typedef enum { CBTC_TEXT, CBTC_NUMBER, CBTC_TRUE, CBTC_OBJECT, CBTC_OTHER } cbtc_type;

typedef struct {
    const char *path[CBTC_MAX_PATH]; /* NULL after the last key */
    cbtc_type type;
    const char *text;
    double number;
} cbtc_entry;

typedef struct {
    cbtc_buffer strings;
    cbtc_buffer entries; /* of cbtc_entry, which point into `strings` */
} cbtc_table;

static inline cbtc_entry *cbtc_entries(const cbtc_table *table)
{
    return (cbtc_entry *)(void *)table->entries.data;
}

static inline size_t cbtc_count(const cbtc_table *table)
{
    return table->entries.size / sizeof(cbtc_entry);
}

static inline int cbtc_compare(const void *left, const void *right)
{
    const char *const *one = ((const cbtc_entry *)left)->path;
    const char *const *other = ((const cbtc_entry *)right)->path;
    for (int depth = 0; depth < CBTC_MAX_PATH; depth++) {
        if (!one[depth] || !other[depth])
            return (one[depth] != NULL) - (other[depth] != NULL);
        int order = strcmp(one[depth], other[depth]);
        if (order != 0)
            return order;
    }
    return 0;
}

static inline void cbtc_sort(cbtc_table *table)
{
    if (cbtc_count(table) > 0)
        qsort(cbtc_entries(table), cbtc_count(table), sizeof(cbtc_entry), cbtc_compare);
}

/* The entry with the same path and type as `wanted`, or NULL. */
static inline const cbtc_entry *cbtc_find(const cbtc_table *table, const cbtc_entry *wanted)
{
    if (cbtc_count(table) == 0)
        return NULL;
    const cbtc_entry *found =
        (const cbtc_entry *)bsearch(wanted, cbtc_entries(table), cbtc_count(table), sizeof(cbtc_entry), cbtc_compare);
    return found && found->type == wanted->type ? found : NULL;
}

static inline const cbtc_entry *cbtc_member(const cbtc_table *table, const char *key, cbtc_type type)
{
    cbtc_entry wanted = {{key, NULL, NULL, NULL, NULL}, type, NULL, 0};
    return cbtc_find(table, &wanted);
}

static inline void cbtc_free_table(cbtc_table *table)
{
    free(table->strings.data);
    free(table->entries.data);
}

/* ---- Reading JSON. Each function moves `*at` past what it reads, and returns 0 or NULL if that is not valid ---- */

static inline int cbtc_skip(char **at, const char *token)
{
    *at += strspn(*at, " \t\r");
    if (strncmp(*at, token, strlen(token)) != 0)
        return 0;
    *at += strlen(token);
    return 1;
}

static inline int cbtc_parse_hex4(char **at, unsigned long *code)
{
    char digits[5] = "";
    if (strspn(*at, "0123456789abcdefABCDEF") < 4)
        return 0;
    memcpy(digits, *at, 4);
    *at += 4;
    *code = strtoul(digits, NULL, 16);
    return 1;
}

/* What follows a backslash. A character beyond 0xFFFF comes as two escapes. */
static inline int cbtc_parse_escape(char **at, unsigned long *code)
{
    const char *letters = "\"\\/bfnrt", *meanings = "\"\\/\b\f\n\r\t";
    char letter = *(*at)++;
    if (letter != 'u') {
        const char *known = letter ? strchr(letters, letter) : NULL;
        *code = known ? (unsigned long)meanings[known - letters] : 0;
        return known != NULL;
    }
    if (!cbtc_parse_hex4(at, code))
        return 0;
    if ((*code & 0xFC00) != 0xD800 || strncmp(*at, "\\u", 2) != 0)
        return 1;
    char *next = *at + 2;
    unsigned long low;
    if (cbtc_parse_hex4(&next, &low) && (low & 0xFC00) == 0xDC00) {
        *code = 0x10000 + ((*code & 0x3FF) << 10) + (low & 0x3FF);
        *at = next;
    }
    return 1;
}

/* U+0000 takes two bytes, so that it cannot cut a name short and make it pass for another. */
static inline char *cbtc_put_utf8(char *out, unsigned long code)
{
    if (code > 0 && code < 0x80) {
        *out++ = (char)code;
        return out;
    }
    int following = 1 + (code >= 0x800) + (code >= 0x10000);
    *out++ = (char)(((0xFF80UL >> following) & 0xFF) | (code >> (6 * following)));
    while (following-- > 0)
        *out++ = (char)(0x80 | ((code >> (6 * following)) & 0x3F));
    return out;
}

/* What follows an opening quote. The string is decoded where it lies, since it can only get shorter. */
static inline const char *cbtc_parse_string(char **at)
{
    char *start = *at, *out = *at;
    for (;;) {
        char next = *(*at)++;
        unsigned long code;
        if (next == '\0')
            return NULL;
        if (next == '"')
            break;
        if (next != '\\')
            *out++ = next;
        else if (cbtc_parse_escape(at, &code))
            out = cbtc_put_utf8(out, code);
        else
            return NULL;
    }
    *out = '\0';
    return start;
}

/* Adds the digits to the end of `number`, and returns how many there were. */
static inline int cbtc_parse_digits(char **at, double *number)
{
    int count = 0;
    for (; **at >= '0' && **at <= '9'; (*at)++, count++)
        *number = 10 * *number + (**at - '0');
    return count;
}

/* Not strtod, which expects a decimal comma if the program has set such a locale. */
static inline int cbtc_parse_number(char **at, double *number)
{
    double sign = cbtc_skip(at, "-") ? -1 : 1, digits = 0, exponent = 0;
    int whole = cbtc_parse_digits(at, &digits);
    int decimals = cbtc_skip(at, ".") ? cbtc_parse_digits(at, &digits) : 0;
    if (cbtc_skip(at, "e") || cbtc_skip(at, "E")) {
        int negative = !cbtc_skip(at, "+") && cbtc_skip(at, "-");
        if (cbtc_parse_digits(at, &exponent) == 0)
            return 0;
        exponent = negative ? -exponent : exponent;
    }
    if (whole == 0 || whole + decimals > 100 || exponent > 100 || exponent < -400)
        return 0;
    int power = (int)exponent - decimals;
    double scale = 1;
    for (int step = 0; step < abs(power); step++)
        scale *= 10;
    *number = sign * (power < 0 ? digits / scale : digits * scale);
    return 1;
}

/* Lists the value, and all that it holds, under the path of `entry`. What lies deeper than a path can name, or inside
 * an array, is checked and passed over. */
static inline int cbtc_parse_value(char **at, cbtc_table *table, cbtc_entry entry, int depth)
{
    if (depth > CBTC_MAX_NESTING)
        return 0;
    entry.type = CBTC_OTHER;
    if (cbtc_skip(at, "\"")) {
        entry.type = CBTC_TEXT;
        entry.text = cbtc_parse_string(at);
        if (!entry.text)
            return 0;
    } else if (cbtc_skip(at, "{")) {
        entry.type = CBTC_OBJECT;
        for (int first = 1; !cbtc_skip(at, "}"); first = 0) {
            if (!first && !cbtc_skip(at, ","))
                return 0;
            const char *key = cbtc_skip(at, "\"") ? cbtc_parse_string(at) : NULL;
            if (!key || !cbtc_skip(at, ":"))
                return 0;
            cbtc_entry member = entry;
            if (depth < CBTC_MAX_PATH)
                member.path[depth] = key;
            if (!cbtc_parse_value(at, table, member, depth + 1))
                return 0;
        }
    } else if (cbtc_skip(at, "[")) {
        for (int first = 1; !cbtc_skip(at, "]"); first = 0) {
            if (!first && !cbtc_skip(at, ","))
                return 0;
            if (!cbtc_parse_value(at, table, entry, depth + 1 + CBTC_MAX_PATH))
                return 0;
        }
    } else if (cbtc_skip(at, "true")) {
        entry.type = CBTC_TRUE;
    } else if (!cbtc_skip(at, "false") && !cbtc_skip(at, "null")) {
        entry.type = CBTC_NUMBER;
        if (!cbtc_parse_number(at, &entry.number))
            return 0;
    }
    if (depth <= CBTC_MAX_PATH)
        cbtc_append(&table->entries, &entry, sizeof entry);
    return 1;
}

/* Fill the table from a copy of the line. If that fails, the table is empty. */
static inline int cbtc_parse_line(cbtc_table *table, const char *line, size_t size)
{
    cbtc_entry root = {{NULL, NULL, NULL, NULL, NULL}, CBTC_OTHER, NULL, 0};
    cbtc_clear(&table->strings);
    cbtc_clear(&table->entries);
    cbtc_append(&table->strings, line, size);
    cbtc_append(&table->strings, "", 1);
    if (table->strings.failed)
        return 0;
    char *at = table->strings.data;
    int valid = cbtc_parse_value(&at, table, root, 0) && at + strspn(at, " \t\r") == table->strings.data + size;
    if (!valid || table->entries.failed) {
        cbtc_clear(&table->entries);
        return 0;
    }
    cbtc_sort(table);
    return 1;
}

/* ---- Writing JSON ---- */

static inline void cbtc_append_string(cbtc_buffer *line, const char *text)
{
    cbtc_append_text(line, "\"");
    for (; *text; text++) {
        unsigned char byte = (unsigned char)*text;
        if (byte < 0x20 || byte == '"' || byte == '\\') {
            char escape[8];
            snprintf(escape, sizeof escape, "\\u%04x", (unsigned)byte);
            cbtc_append_text(line, escape);
        } else {
            cbtc_append(line, text, 1);
        }
    }
    cbtc_append_text(line, "\"");
}

/* Write a sorted table of strings as nested objects. */
static inline void cbtc_append_table(cbtc_buffer *line, const cbtc_table *table)
{
    const cbtc_entry *entries = cbtc_entries(table);
    int depth = 0; /* how many keys of the last entry still have their object open */
    cbtc_append_text(line, "{");
    for (size_t index = 0; index < cbtc_count(table); index++) {
        const char *const *path = entries[index].path;
        int shared = 0;
        while (shared < depth && path[shared + 1] && strcmp(path[shared], entries[index - 1].path[shared]) == 0)
            shared++;
        for (; depth > shared; depth--)
            cbtc_append_text(line, "}");
        if (index > 0)
            cbtc_append_text(line, ",");
        for (; path[depth + 1]; depth++) {
            cbtc_append_string(line, path[depth]);
            cbtc_append_text(line, ":{");
        }
        cbtc_append_string(line, path[depth]);
        cbtc_append_text(line, ":");
        cbtc_append_string(line, entries[index].text);
    }
    for (; depth >= 0; depth--)
        cbtc_append_text(line, "}");
}

#endif
