#!/bin/sh
# Prints a C file that holds the predictive ones among the model files that it is given.
set -eu
echo '#include "methods/model/models.h"'
table=
count=0
for file; do
  if LC_ALL=C grep -q '"kind":"predictive"' "$file"; then
    count=$((count + 1))
    echo "static const uint8_t model_${count}[] = {"
    od -An -v -tu1 "$file" | sed 's/[0-9][0-9]*/&,/g'
    echo '};'
    table="$table{model_$count, sizeof model_$count}, "
  fi
done
echo "const Embedded embedded_models[] = {$table{NULL, 0}};"
